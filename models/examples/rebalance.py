"""A master for the cheapest move from a portfolio already held. Only the change pays a spread."""

from pyomo.core import Param

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.held = Param(model.instruments, default=0)  # units per barrier option
model.del_component("cost")
model.del_component("spread")
model.del_component("misfit_charge")


@model.Constraint(model.quoted, [1, -1])
def spread(m, i, sign):
    return m.traded[i] >= sign * (m.weight[i] - m.held[i])


def counted(m, i):
    """Bid and ask. With no credit for misfit, they widen to take in today's model price."""
    if m.misfit_credit:
        return m.bid[i], m.ask[i]
    return min(m.bid[i], m.model_price[i]), max(m.ask[i], m.model_price[i])


@model.Objective()
def cost(m):
    total = 0
    for i in m.instruments:
        bid, ask = counted(m, i)
        total += m.side * (ask + bid) / 2 * (m.weight[i] - m.held[i])
        if i in m.quoted:
            total += (ask - bid) / 2 * m.traded[i]
    return total
