"""What one cell or one column's name says."""
