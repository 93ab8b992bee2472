"""`ga-rar`, `sa-qp` and `tabu-qp`: after the methods that the paper compares itself with."""
