"""Which column means what, and in which unit."""
