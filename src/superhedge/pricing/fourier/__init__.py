"""The compiled part of the Heston pricer."""
