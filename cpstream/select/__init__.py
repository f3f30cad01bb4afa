"""Which breaks stand, and what can be said about each."""
