"""Share a budget among 200 assets, whose returns lie in an ellipsoid, so the worst case is best."""

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Objective, SolverFactory, Var, maximize

from superhedge.modeling import InfiniteDomain, InfiniteParam

assets = range(200)
mean = np.linspace(1.02, 1.2, len(assets))
width = np.linspace(0.02, 0.6, len(assets))

m = ConcreteModel()
m.returns = InfiniteParam(assets, bounds=lambda m, k: (mean[k] - width[k], mean[k] + width[k]))
m.likely = InfiniteDomain(expr=sum(((m.returns[k] - mean[k]) / width[k]) ** 2 for k in assets) <= 1)
m.share = Var(assets, bounds=(0, None))
m.worst = Var()
m.budget = Constraint(expr=sum(m.share.values()) == 1)
m.earns = Constraint(expr=sum(m.returns[k] * m.share[k] for k in assets) >= m.worst)
m.best = Objective(expr=m.worst, sense=maximize)

results = SolverFactory("semi_infinite").solve(m, certify=True)
print(results.solver.optimum, results.solver.certificate, m.worst.value)
