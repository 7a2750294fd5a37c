"""Reading option chains as people download them."""
