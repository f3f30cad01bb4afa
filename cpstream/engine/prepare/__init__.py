"""Steps that see all of a window's rows before any model does."""
