"""Step (S2): the violation model, the grid, and local descent."""
