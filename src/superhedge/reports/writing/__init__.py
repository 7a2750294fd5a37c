"""Numbers as words, and words as HTML."""
