"""What only a book has: deals that are alike, their cost one by one, and a ladder of barriers."""
