"""Models of how the columns are distributed together."""
