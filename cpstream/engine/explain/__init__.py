"""Say what changed at each break, and whether the series does that as a habit."""
