"""Users' files: cells, then numbers and dates, then a table, then a market."""
