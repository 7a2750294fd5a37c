"""A master with a limit on the gross position: the sum of |weight| over the options."""

from pyomo.core import Param, Var

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.gross_limit = Param(default=30)  # options per barrier option
model.size = Var(model.instruments)


@model.Constraint(model.instruments, [1, -1])
def size_of_weight(m, i, sign):
    return m.size[i] >= sign * m.weight[i]


@model.Constraint()
def gross(m):
    return sum(m.size[i] for i in m.instruments if m.kind[i] != "cash") <= m.gross_limit
