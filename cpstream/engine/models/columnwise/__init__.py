"""Models that fit each column on its own."""
