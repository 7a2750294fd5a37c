"""What is traded and owed: listed contracts, deals and their observations. No prices, no Pyomo."""
