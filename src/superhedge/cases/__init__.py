"""A case: its tables, the files that they name, and what a chain fills in."""
