"""A master that keeps a reserve at every hit: a share of the gross value of what it holds."""

from pyomo.core import Param, Var

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.reserve = Param(default=0.01)
model.size = Var(model.instruments)  # |weight|


@model.Constraint(model.instruments, [1, -1])
def size_of_weight(m, i, sign):
    return m.size[i] >= sign * m.weight[i]


@model.Constraint(model.scenarios)
def reserve_at_hit(m, k):
    kept = sum(m.price[k, i] * (m.side * m.weight[i] - m.reserve * m.size[i]) for i in m.live[k])
    return kept >= m.side * m.owed[k]
