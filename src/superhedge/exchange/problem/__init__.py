"""The problem: its domain, its model error, and its slack."""
