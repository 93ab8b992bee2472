"""`pbil-qp` and `cga-qp`."""
