"""(RP-SOCP-DISCR): the cheapest weights that cover the scenarios found so far.

Amounts are in currency, for one barrier option. Keep the names `at_hit` and `at_maturity`: their
duals are the multipliers of the run folder.
"""

from pyomo.core import AbstractModel, Any, Constraint, Param, Set, Var

from superhedge.modeling import ConicBlock, SecondOrderCone

model = AbstractModel()
model.instruments = Set()
model.scenarios = Set()  # M1: the scenarios (t, spot, p) found so far
model.spots = Set()  # M2: spots at maturity
model.errors = Set()  # the distinct matrices E(t, p)
model.factors = Set()  # their columns
model.quoted = Set()  # instruments with a spread, or with a charge for misfit
model.live = Set(model.scenarios)  # instruments with a price in that scenario
model.entries = Set(model.errors, dimen=2)  # nonzeros of E

model.side = Param()  # 1 for a super-hedge, -1 for a sub-hedge
model.scale = Param()  # today's spot
model.bid, model.ask = Param(model.instruments), Param(model.instruments)  # after trade.fee
model.lower, model.upper = Param(model.instruments), Param(model.instruments)
model.price = Param(model.scenarios, model.instruments)  # a1
model.owed = Param(model.scenarios)  # at the hit
model.payoff = Param(model.spots, model.instruments, default=0)  # a2
model.due = Param(model.spots)  # b2
model.error = Param(model.errors, model.instruments, model.factors)
model.owed_error = Param(model.errors, model.factors, default=0)  # E' e, under model_error.owed
model.error_of = Param(model.scenarios)

# Under hedge.exit_spread, a unit that is sold loses exit_absolute + exit_relative * its price.
model.exit_legs = Set()  # instruments that pay it
model.exit_live = Set(model.scenarios, initialize=[])  # those that are sold in that scenario
model.exit_netted = Param(model.exit_legs)  # e: 1 for the vanilla that a knock-in owes
model.exit_owed = Param(model.scenarios, default=0)  # 1 if it is no instrument, and is bought back
model.exit_absolute, model.exit_relative = Param(Any), Param(Any)  # by instrument, or "owed"

# Under trade.position and trade.max_gross. Units are per barrier option, as weights are.
model.trade_held = Param(model.instruments, default=0)  # before today's orders
model.trade_limited = Set()  # instruments that count toward the limit
model.trade_max_gross = Param(default=0)

# Under hedge.misfit_credit = false, no trade counts at a better price than today's model gives.
model.misfit_credit = Param(default=1)
model.model_price = Param(model.instruments)

# For your own constraints. Maturity is in years; vega is per 1.00 of volatility sqrt(v).
model.kind = Param(model.instruments, within=Any)  # "call", "put", "forward" or "cash"
model.strike, model.maturity = Param(model.instruments), Param(model.instruments)
model.delta, model.gamma = Param(model.instruments), Param(model.instruments)
model.vega, model.theta = Param(model.instruments), Param(model.instruments)

model.weight = Var(model.instruments, bounds=lambda m, i: (m.lower[i], m.upper[i]))  # alpha
model.traded = Var(model.quoted)  # |weight - trade_held|


@model.Expression()
def misfit_charge(m):
    """It makes a purchase count at max(ask, model_price), and a sale at min(bid, model_price)."""
    if m.misfit_credit:
        return 0
    charge = 0
    for i in m.quoted:
        order = m.side * (m.weight[i] - m.trade_held[i])
        charge += max(m.model_price[i] - m.ask[i], 0) * (m.traded[i] + order) / 2
        charge += max(m.bid[i] - m.model_price[i], 0) * (m.traded[i] - order) / 2
    return charge


@model.Objective()
def cost(m):
    mid = sum((m.ask[i] + m.bid[i]) / 2 * m.weight[i] for i in m.instruments)
    spreads = sum((m.ask[i] - m.bid[i]) / 2 * m.traded[i] for i in m.quoted)
    return m.side * mid + spreads + m.misfit_charge


@model.Constraint(model.quoted, [1, -1])
def spread(m, i, sign):
    return m.traded[i] >= sign * m.weight[i] - sign * m.trade_held[i]


model.trade_size = Var(model.trade_limited)  # |weight|


@model.Constraint(model.trade_limited, [1, -1])
def trade_size_of_weight(m, i, sign):
    return sign * m.weight[i] <= m.trade_size[i]


@model.Constraint()
def trade_gross(m):
    return sum(m.trade_size.values()) <= m.trade_max_gross if m.trade_limited else Constraint.Skip


@model.Constraint(model.spots)
def at_maturity(m, s):
    value = sum(m.side * m.payoff[s, i] * m.weight[i] for i in m.instruments)
    return value >= m.side * m.due[s]


model.exit_size = Var(model.exit_legs)  # |alpha - e|


@model.Constraint(model.exit_legs, [1, -1])
def exit_size_of_weight(m, i, sign):
    return m.exit_size[i] >= sign * (m.weight[i] - m.exit_netted[i])


def exit_cost(m, k):
    sold = [(i, m.exit_size[i], m.price[k, i]) for i in m.exit_live[k]]
    sold += [("owed", 1, m.owed[k])] * m.exit_owed[k]
    return sum(size * (m.exit_absolute[i] + m.exit_relative[i] * price) for i, size, price in sold)


def exposure(m, e):
    """E' (alpha - e), where e is the vanilla that a knock-in owes."""
    total = {j: -m.owed_error[e, j] for j in m.factors}
    for i, j in m.entries[e]:
        total[j] += m.error[e, i, j] * m.weight[i]
    return list(total.values())


# a1' alpha - owed - exit cost >= margin >= ||E' alpha||. Scenarios with one E share one cone.
model.margin = Var(model.errors)  # as a share of spot
model.model_error = ConicBlock(
    model.errors, rule=lambda m, e: SecondOrderCone(m.scale * m.margin[e], exposure(m, e))
)


@model.Constraint(model.scenarios)
def at_hit(m, k):
    value = sum(m.side * m.price[k, i] * m.weight[i] for i in m.live[k]) - exit_cost(m, k)
    return value - m.scale * m.margin[m.error_of[k]] >= m.side * m.owed[k]
