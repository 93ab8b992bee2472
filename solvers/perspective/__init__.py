"""`perspective-bnb`."""
