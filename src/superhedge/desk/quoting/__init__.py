"""A bid, a fair value and an offer: for a deal, a grid of them, or an addition to a book."""
