"""What one cell of a table means."""
