"""Files for other solvers."""
