"""Bounds on a formula over many boxes at once, which hold in spite of rounding."""
