"""Where markets and their unconstrained frontiers come from."""
