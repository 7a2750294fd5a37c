"""One Lyapunov matrix P for x' = A(k, c) x, a spring whose stiffness and damping are uncertain."""

import numpy as np
from pyomo.environ import ConcreteModel, Objective, SolverFactory, Var

from superhedge.modeling import ConicBlock, InfiniteParam, PSDCone

m = ConcreteModel()
m.k, m.c = InfiniteParam(bounds=(1, 1.5)), InfiniteParam(bounds=(0.8, 1.2))
m.p = Var(range(3))
A, P = np.array([[0, 1], [-m.k, -m.c]]), np.array([[m.p[0], m.p[1]], [m.p[1], m.p[2]]])
m.decay = ConicBlock(expr=PSDCone((-(A.T @ P + P @ A) - np.eye(2)).tolist()))
m.trace = Objective(expr=m.p[0] + m.p[2])

results = SolverFactory("semi_infinite").solve(m)
print(results.binding)
print(results.solver.termination_condition, m.trace())
