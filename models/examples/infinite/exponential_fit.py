"""The sum of two exponentials whose largest distance from 1 / (1 + t) on [-0.5, 0.5] is least."""

from pyomo.environ import ConcreteModel, Constraint, Objective, SolverFactory, Var, exp

from superhedge.modeling import InfiniteParam

m = ConcreteModel()
m.t = InfiniteParam(bounds=(-0.5, 0.5))
# The fit is not convex, so the start decides which minimum is found.
m.size = Var([0, 1], initialize={0: 0.1, 1: 0.9})
m.rate = Var([0, 1], initialize={0: -3, 1: -0.5})
m.error = Var(initialize=1)
fit = sum(m.size[k] * exp(m.rate[k] * m.t) for k in m.size)
m.close = Constraint(expr=abs(fit - 1 / (1 + m.t)) <= m.error)
m.least = Objective(expr=m.error)

results = SolverFactory("semi_infinite").solve(m, certify=True)
print(results.binding)
print(results.solver.optimum, results.solver.certificate, m.error.value)
