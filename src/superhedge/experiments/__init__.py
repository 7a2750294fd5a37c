"""Sweeps and solver comparisons: many variants of one case."""
