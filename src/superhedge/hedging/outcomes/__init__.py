"""What becomes of a hedge on simulated paths, and the warnings that follow."""
