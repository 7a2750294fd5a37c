"""From the bytes of each kind of table file to rows of cells."""
