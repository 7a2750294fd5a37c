"""The same method on problems with no finance in them."""
