"""Columns of cells as values, times and the names of series."""
