"""Models: each fits on some rows and scores others."""
