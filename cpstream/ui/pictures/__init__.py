"""What to show of a series, for the page and the picture alike; and the picture."""
