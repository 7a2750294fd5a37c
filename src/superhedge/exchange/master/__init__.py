"""Step (S1): filling and solving the master, and reading its constraints."""
