"""A linear-phase low-pass filter of 31 taps, with the least ripple in both bands."""

import math

from pyomo.environ import ConcreteModel, Constraint, Objective, SolverFactory, Var, cos

from superhedge.modeling import InfiniteParam

BANDS, GAIN = {"pass": (0, 0.2), "stop": (0.25, 0.5)}, {"pass": 1, "stop": 0}  # cycles per sample

m = ConcreteModel()
m.f = InfiniteParam(list(BANDS), bounds=BANDS)
m.a, m.ripple = Var(range(16)), Var()


def within(m, band, sign):
    response = sum(m.a[k] * cos(2 * math.pi * k * m.f[band]) for k in m.a)
    return sign * (response - GAIN[band]) <= m.ripple


m.within = Constraint(list(BANDS), [1, -1], rule=within)
m.least = Objective(expr=m.ripple)

results = SolverFactory("semi_infinite").solve(m)
print(results.solver.termination_condition, m.ripple.value)
