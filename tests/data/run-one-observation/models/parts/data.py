"""The paper's data, which superhedge fills by name. Amounts are in currency, for one option."""

from pyomo.core import Any, Param, Set


def add(model):
    model.side = Param()  # 1 for a super-hedge, -1 for a sub-hedge
    model.scale = Param()  # today's spot

    model.instruments = Set()
    model.bid = Param(model.instruments)  # c, after trade.fee
    model.ask = Param(model.instruments)
    model.lower = Param(model.instruments)  # the bounds on alpha
    model.upper = Param(model.instruments)

    model.scenarios = Set()  # M1: the scenarios (t, spot, p) found so far
    model.live = Set(model.scenarios)  # instruments with a price in that scenario
    model.price = Param(model.scenarios, model.instruments)  # a1
    model.owed = Param(model.scenarios)  # at the hit

    model.spots = Set()  # M2: spots at maturity
    model.payoff = Param(model.spots, model.instruments, default=0)  # a2
    model.due = Param(model.spots)  # b2

    model.errors = Set()  # the distinct matrices E(t, p)
    model.factors = Set()  # their columns
    model.entries = Set(model.errors, dimen=2)  # their nonzeros
    model.error = Param(model.errors, model.instruments, model.factors)
    model.owed_error = Param(model.errors, model.factors, default=0)  # under model_error.owed
    model.error_of = Param(model.scenarios)

    # For your own constraints.
    model.kind = Param(model.instruments, within=Any)  # "call", "put", "forward" or "cash"
    model.strike = Param(model.instruments)
    model.maturity = Param(model.instruments)  # in years
    model.delta = Param(model.instruments)
    model.gamma = Param(model.instruments)
    model.vega = Param(model.instruments)  # per 1.00 of volatility sqrt(v)
    model.theta = Param(model.instruments)
