"""Under hedge.exit_spread, a unit that is sold loses exit_absolute + exit_relative * its price."""

from pyomo.core import Any, Param, Set, Var


def add(model):
    model.exit_legs = Set()  # instruments that pay it
    model.exit_live = Set(model.scenarios, initialize=[])  # those that are sold in that scenario
    model.exit_absolute = Param(Any)  # by instrument, or "owed"
    model.exit_relative = Param(Any)

    # The vanilla that a knock-in owes is netted if it is an instrument, and else bought back.
    model.exit_netted = Param(model.exit_legs)  # 1 for that instrument
    model.exit_owed = Param(model.scenarios, default=0)  # 1 where it is bought back

    model.exit_size = Var(model.exit_legs)  # |weight - exit_netted|

    @model.Constraint(model.exit_legs, [1, -1])
    def exit_size_of_weight(m, i, sign):
        return m.exit_size[i] >= sign * (m.weight[i] - m.exit_netted[i])


def exit_cost(m, k):
    """What the sale in scenario k loses."""
    sold = [(i, m.exit_size[i], m.price[k, i]) for i in m.exit_live[k]]
    if m.exit_owed[k]:
        sold.append(("owed", 1, m.owed[k]))
    return sum(size * (m.exit_absolute[i] + m.exit_relative[i] * price) for i, size, price in sold)
