"""Static pictures of arrays and their breaks, for results and for the command line."""
