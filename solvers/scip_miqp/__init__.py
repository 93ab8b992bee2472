"""`scip-miqp`: SCIP on the mixed-integer quadratic model."""
