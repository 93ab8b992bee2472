"""`cvxpy-miqp`: the mixed-integer quadratic model, for any solver that cvxpy supports."""
