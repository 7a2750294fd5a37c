"""The mark of one deal."""
