"""Tables too long to hold in memory, which are read in blocks."""
