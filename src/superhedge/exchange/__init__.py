"""The exchange loop of Algorithms 3.4 and 4.6, and its search for the worst violation."""
