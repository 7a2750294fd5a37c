"""What the numbers are: prices or volatilities, and on which scale."""
