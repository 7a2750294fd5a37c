"""The cubic that is nearest to q^4 on [-1, 1]. Its error is 1/8."""

from pyomo.environ import ConcreteModel, Constraint, Objective, SolverFactory, Var

from superhedge.modeling import InfiniteParam

m = ConcreteModel()
m.q = InfiniteParam(bounds=(-1, 1))
m.c, m.error = Var(range(4)), Var()
miss = sum(m.c[k] * m.q**k for k in range(4)) - m.q**4
m.above, m.below = Constraint(expr=miss <= m.error), Constraint(expr=miss >= -m.error)
m.least = Objective(expr=m.error)

results = SolverFactory("semi_infinite").solve(m, certify=True)
print(results.binding)
print(results.solver.termination_condition, m.error.value)
