"""A benchmark harness for cardinality-constrained portfolio solvers."""
