"""The report of a book: what it shows, its page and its figures."""
