"""Step (S1) for any Pyomo model: a conic master, and a nonlinear one."""
