"""Clean: which cells are readings, and what passed without changing anything."""
