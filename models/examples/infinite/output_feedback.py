"""The gain u = K y that best damps two masses on springs, when only the first one is measured.

The trace of P bounds the cost of the motion and of the force u. K and P multiply each other, so
the matrix inequality is not convex.
"""

import numpy as np
from pyomo.environ import ConcreteModel, Objective, SolverFactory, Var

from superhedge.modeling import ConicBlock, PSDCone

A = np.array([[0, 1, 0, 0], [-2, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.1]])
B = np.array([[0], [1], [0], [0]])
C = np.array([[1, 0, 0, 0], [0, 1, 0, 0]])

m = ConcreteModel()
m.k = Var(range(2), initialize=0)
m.p = Var([(i, j) for i in range(4) for j in range(i + 1)], initialize=0)
K = np.array([list(m.k.values())])
P = np.array([[m.p[max(i, j), min(i, j)] for j in range(4)] for i in range(4)])
F = A + B @ K @ C
m.positive = ConicBlock(expr=PSDCone(P))
m.decay = ConicBlock(expr=PSDCone(-(F.T @ P + P @ F + np.eye(4) + C.T @ K.T @ K @ C)))
m.cost = Objective(expr=P.trace())

results = SolverFactory("nsdp").solve(m)
print(results.solver.termination_condition, m.cost(), [gain.value for gain in m.k.values()])
