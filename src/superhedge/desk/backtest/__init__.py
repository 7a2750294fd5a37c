"""A deal sold again and again through a history of quotes."""
