"""Tunes a solver's parameters with Optuna, and tests the winner on held-out points."""
