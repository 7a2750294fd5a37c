"""A hedge on a later day: its value, whether it still covers, and its unwind."""
