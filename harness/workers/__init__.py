"""The processes in which solvers run, under the clock."""
