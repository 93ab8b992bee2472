"""`nsga-2` and `moea-d`, from pymoo. Only `solver` and `repair` can be imported without pymoo."""
