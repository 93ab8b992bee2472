"""The processes in which solvers run, and the clocks and limits that apply to them."""
