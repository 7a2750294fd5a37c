"""Checks on a portfolio: a second search, and a lower bound over the whole domain."""
