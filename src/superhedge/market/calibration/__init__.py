"""Heston fits, and the uncertainty that they suggest."""
