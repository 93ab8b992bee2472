"""Finding solvers, loading them and checking their parameters."""
