"""pymoo's algorithms, which evolve a whole frontier. Only `solver` imports without pymoo."""
