"""A master for the cheapest move from a portfolio already held. Only the change pays a spread."""

from pyomo.core import Param

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.held = Param(model.instruments, default=0)  # units per barrier option
model.del_component("cost")
model.del_component("spread")


@model.Constraint(model.quoted, [1, -1])
def spread(m, i, sign):
    return m.traded[i] >= sign * (m.weight[i] - m.held[i])


@model.Objective()
def cost(m):
    mid = sum((m.ask[i] + m.bid[i]) / 2 * (m.weight[i] - m.held[i]) for i in m.instruments)
    return m.side * mid + sum((m.ask[i] - m.bid[i]) / 2 * m.traded[i] for i in m.quoted)
