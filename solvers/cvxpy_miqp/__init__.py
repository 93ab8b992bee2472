"""`cvxpy-miqp`."""
