"""From what a solver said to a verified outcome."""
