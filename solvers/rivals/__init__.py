"""`ga-rar`, `sa-qp` and `tabu-qp`, based on the methods that the paper compares itself with."""
