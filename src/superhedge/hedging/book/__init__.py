"""The hedge of a book: a sub-portfolio for each barrier, and the rest, which is held."""
