"""From the hedge of a book to net orders in whole contracts."""
