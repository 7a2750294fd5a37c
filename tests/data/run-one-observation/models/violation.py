"""(CV-NSDP): the worst violation as min Tr(Pi A(t, p; alpha)), with Pi = Z Z' of trace 1.

A constraint on `point` cuts the uncertainty set down, for the search and for `verify`.
"""

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import AbstractModel, Any, Expression, Param, RangeSet, Set, Var, sqrt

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


model.rank = Param()
model.last = Param(initialize=lambda m: len(m.factors))
model.rows, model.columns = RangeSet(0, model.last), RangeSet(model.rank)
model.Z = Var(model.rows, model.columns)
model.trace = Expression(rule=lambda m: sum(z**2 for z in m.Z.values()))


@model.Constraint()
def unit_trace(m):
    return m.trace == 1


@model.Objective()
def slack(m):
    d_pi = {j: sum(m.Z[j, c] * m.Z[m.last.value, c] for c in m.columns) for j in m.factors}
    return m.surplus * m.trace - 2 * sum(m.exposure[j] * d_pi[j] for j in m.factors)


@model.Expression(model.rows, model.columns)
def Z_start(m, j, _column):
    """Ipopt starts Z at the eigenvector of Lemma 4.2, (E' alpha / ||E' alpha||, 1) / sqrt(2)."""
    length = m.margin + 1e-30  # with E = 0 the vector is (0, ..., 0, 1)
    if j < m.last:
        return m.exposure[j] / length / sqrt(2 * m.rank)
    return sqrt((2 - (m.margin / length) ** 2) / (2 * m.rank))
