"""Segment: where what is left changes, by any loss and any search."""
