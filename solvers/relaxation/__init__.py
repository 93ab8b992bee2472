"""The perspective relaxation: bounds for the prover, and a start for other solvers."""
