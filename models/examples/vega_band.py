"""A master that keeps the portfolio's vega today inside a band."""

from pyomo.core import Param

from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
# In currency per 1.00 of volatility: a vega of 5 gains 0.05 when volatility rises by a point.
model.vega_low = Param(default=-5)
model.vega_high = Param(default=5)


@model.Constraint()
def vega_band(m):
    return m.vega_low, sum(m.vega[i] * m.weight[i] for i in m.instruments), m.vega_high
