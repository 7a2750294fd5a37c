"""Case files, solves and run folders."""
