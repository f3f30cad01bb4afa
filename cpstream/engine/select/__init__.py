"""Which breaks stand, and how sure each is."""
