"""The deals of a case: as a desk writes them, as a blotter, and checked as a book."""
