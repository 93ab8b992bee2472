"""`pbil-qp` and `cga-qp`: the hybrids of Jin, Qu and Atkin."""
