"""A partition's bytes as frames of cells. `cells` chooses among the formats."""
