"""A barrier option, its instruments and its uncertainty, as a problem for `exchange`."""
