"""(RP-SOCP-DISCR): the cheapest weights alpha that cover the scenarios found so far.

    minimise c' alpha  subject to  a1' alpha - owed >= ||E' alpha||  at each scenario of M1
                                   a2' alpha >= b2                   at each spot of M2

What a desk adds to the paper is in parts/. In a book, a hit sells only that barrier's `live`
sub-portfolio. Keep the names `at_hit` and `at_maturity`: their duals are a run's multipliers.
"""

from parts import book, data, exit_spread, limits, misfit, position, spreads
from parts.exit_spread import exit_cost
from pyomo.core import AbstractModel, Any, Constraint, Param, Set, Var  # noqa: F401  for your edits

from superhedge.modeling import ConicBlock, SecondOrderCone

model = AbstractModel()
data.add(model)
model.weight = Var(model.instruments, bounds=lambda m, i: (m.lower[i], m.upper[i]))  # alpha
for part in (book, position, spreads, misfit, limits):
    part.add(model)


@model.Objective()
def cost(m):
    mid = sum((m.ask[i] + m.bid[i]) / 2 * m.weight[i] for i in m.instruments)
    return m.side * mid + spreads.paid(m) + m.misfit_charge


@model.Constraint(model.spots)
def at_maturity(m, s):
    value = sum(m.side * m.payoff[s, i] * m.weight[i] for i in book.left(m, s))
    return value >= m.side * m.due[s]


exit_spread.add(model)
model.margin = Var(model.errors)  # as a share of spot; scenarios with one E share it
model.model_error = ConicBlock(
    model.errors, rule=lambda m, e: SecondOrderCone(m.scale * m.margin[e], exposure(m, e))
)


@model.Constraint(model.scenarios)
def at_hit(m, k):
    value = sum(m.side * m.price[k, i] * m.weight[i] for i in m.live[k]) - exit_cost(m, k)
    return value - m.scale * m.margin[m.error_of[k]] >= m.side * m.owed[k]


def exposure(m, e):
    """E' alpha, less the row of E for the vanilla that a knock-in owes."""
    total = {j: -m.owed_error[e, j] for j in m.factors}
    for i, j in m.entries[e]:
        total[j] += m.error[e, i, j] * m.weight[i]
    return list(total.values())
