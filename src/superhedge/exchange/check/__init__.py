"""Checks on a solution: a second search, and a lower bound over the whole domain."""
