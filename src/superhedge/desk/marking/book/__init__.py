"""The mark of a book."""
