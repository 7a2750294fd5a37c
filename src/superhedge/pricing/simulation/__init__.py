"""Heston paths, and what is estimated from them."""
