"""Step (S2) for any Pyomo model: each family is separated in the best way that suits it."""
