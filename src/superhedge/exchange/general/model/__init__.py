"""A Pyomo model, read as families of constraints and the sets over which they must hold."""
