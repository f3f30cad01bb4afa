"""Models of how a response follows the columns."""
