"""`SolverFactory("nsdp")`: local optima of models whose cones have nonlinear entries."""
