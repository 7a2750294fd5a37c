"""Cones in Pyomo models, and their translation for solvers."""
