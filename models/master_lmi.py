"""(RP-SDP-DISCR): master_socp.py with a linear matrix inequality (4.1) for each scenario.

In a book, that is for each barrier's scenarios, on the `live` sub-portfolio that its hit sells.
"""

import master_socp
from master_socp import exit_cost, exposure
from pyomo.core import Any, Constraint, Param, Set, Var  # noqa: F401  for your edits

from superhedge.modeling import ConicBlock, PSDCone

model = master_socp.model.clone()
for name in ("at_hit", "model_error", "margin"):
    model.del_component(name)

# a1' alpha - owed - exit cost, as a share of spot. Naming it keeps the prices off the diagonal.
model.surplus = Var(model.scenarios)


@model.Constraint(model.scenarios)
def at_hit(m, k):
    value = sum(m.side * m.price[k, i] * m.weight[i] for i in m.live[k]) - exit_cost(m, k)
    return value - m.scale * m.surplus[k] == m.side * m.owed[k]


def arrow(m, k):
    """A(t, p; alpha): the surplus on the diagonal, and -E' alpha in the last row and column."""
    n = len(m.factors)
    surplus = m.scale * m.surplus[k]
    matrix = {(j, j): surplus for j in range(n + 1)}
    matrix |= {(n, j): -entry for j, entry in enumerate(exposure(m, m.error_of[k]))}
    return PSDCone(matrix, size=n + 1)


model.lmi = ConicBlock(model.scenarios, rule=arrow)
