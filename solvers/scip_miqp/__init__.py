"""`scip-miqp`."""
