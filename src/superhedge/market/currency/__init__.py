"""Currency options: volatility by tenor and delta, as a smile that prices any contract."""
