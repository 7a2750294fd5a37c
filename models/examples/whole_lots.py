"""A mixed-integer master: whole lots of at most `max_legs` options. Use --solver scip."""

from pyomo.core import Binary, Integers, Param, Set, Var

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.lot = Param(default=1)  # options per barrier option
model.max_legs = Param(default=4)
model.options = Set(initialize=lambda m: [i for i in m.instruments if m.kind[i] != "cash"])
model.lots = Var(model.options, within=Integers)
model.used = Var(model.options, within=Binary)


@model.Constraint(model.options)
def whole(m, i):
    return m.weight[i] == m.lot * m.lots[i]


@model.Constraint(model.options)
def long_only_if_used(m, i):
    return m.weight[i] <= m.upper[i] * m.used[i]


@model.Constraint(model.options)
def short_only_if_used(m, i):
    return m.weight[i] >= m.lower[i] * m.used[i]


@model.Constraint()
def legs(m):
    return sum(m.used.values()) <= m.max_legs
