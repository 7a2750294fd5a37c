"""(CV-SOCP): the hit time and parameters at which the weights fall furthest short.

A constraint on `point` cuts the uncertainty set down, for the search and for `verify`.
"""

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import AbstractModel, Any, Expression, Param, Set, Var, sqrt

model = AbstractModel()
model.coordinates = Set()  # t, spot, v, kappa, theta, sigma, rho
model.instruments = Set()
model.factors = Set()  # the columns of E, counted from 0
model.low, model.high = Param(model.coordinates), Param(model.coordinates)
model.side = Param()  # 1 for a super-hedge, -1 for a sub-hedge
model.weight = Param(model.instruments, mutable=True)  # alpha, from the master
model.pricer = Param(within=Any)

model.point = Var(model.coordinates, bounds=lambda m, c: (m.low[c], m.high[c]))  # (t, p)


def connect(block):
    """Outputs, in currency: price[i] is a1, exposure[j] is E' alpha, owed, and exit_cost."""
    m = block.model()
    block.set_external_model(m.pricer.value, inputs=list(m.point.values()))


model.heston = ExternalGreyBoxBlock(rule=connect)
model.exposure = Expression(model.factors, rule=lambda m, j: m.heston.outputs[f"exposure[{j}]"])
model.margin = Expression(rule=lambda m: sqrt(sum(m.exposure[j] ** 2 for j in m.factors)))


@model.Expression()
def surplus(m):
    value = sum(m.weight[i] * m.heston.outputs[f"price[{i}]"] for i in m.instruments)
    return m.side * (value - m.heston.outputs["owed"]) - m.heston.outputs["exit_cost"]


@model.Objective()
def slack(m):
    return m.surplus - m.margin
