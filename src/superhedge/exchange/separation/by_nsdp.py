"""A violation model solved by `nsdp`, with the matrix Pi as its variable in place of ZZ'."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var
from pyomo.core import Objective as PyomoObjective
from pyomo.opt import SolverFactory, check_optimal_termination

from superhedge.arrays import Array
from superhedge.exchange.problem.slack import Slack
from superhedge.exchange.separation.violation import Violation
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.conic.cones import ConicBlock, PSDCone
from superhedge.modeling.formula import Formula
from superhedge.modeling.nlp.bridge import IpoptResult

INSIDE = 0.1  # Pi starts this share of the way from ZZ', which is singular, to the identity
FACTORED = ("Z", "unit_trace", "surplus", "exposure")  # the components of (CV-NSDP)


class ByNsdp(Violation):
    """Its local solves are by `nsdp`, which takes as many steps as it needs."""

    def descend(
        self, slack: Slack, box: int, unit: Array, steps: int, move: bool = True
    ) -> IpoptResult:
        if not move:
            return super().descend(slack, box, unit, steps, move)
        return descend_by_nsdp(self, slack, box, unit, {})


def descend_by_nsdp(
    violation: Violation, slack: Slack, box: int, unit: Array, options: Mapping[str, Any]
) -> IpoptResult:
    """As `Violation.descend`. The unknowns are the end's place in the box's unit cube."""
    violation.load(slack)
    model, domain = violation.instance, violation.problem.domain
    variables = Formula(violation.bridge.leaves, {})
    point = domain.points(box, domain.inside(unit)[None])
    values = violation.inputs(slack, variables, point)[:, 0].tolist()
    for variable, value in zip(variables.inputs, values, strict=True):
        variable.set_value(value, skip_validation=True)
    highest = domain.points(box, domain.inside(np.ones((1, len(unit)))))[0]
    with contextlib.ExitStack() as changes:
        changes.enter_context(_within(model.point, domain.low[box], highest))
        if not violation.edited and all(hasattr(model, name) for name in FACTORED):
            changes.enter_context(_with_matrix(model))
        results = SolverFactory("nsdp").solve(model, options=options)
    end = np.array([variable.value for variable in model.point.values()])
    return IpoptResult(
        converged=check_optimal_termination(results),
        message=str(results.solver.termination_condition),
        unknowns=domain.unit(box, end),
        objective=min(results.problem.upper_bound, -results.problem.lower_bound),
        iterations=results.solver.iterations,
    )


@contextlib.contextmanager
def _within(point: Var, low: Array, high: Array) -> Iterator[None]:
    """The scenario's bounds are those of one box, for a while."""
    before = [variable.bounds for variable in point.values()]
    for variable, *bounds in zip(point.values(), low.tolist(), high.tolist(), strict=True):
        variable.bounds = bounds
    try:
        yield
    finally:
        for variable, bounds in zip(point.values(), before, strict=True):
            variable.bounds = bounds


@contextlib.contextmanager
def _with_matrix(model: Block) -> Iterator[None]:
    """(CV-NSDP) has a semidefinite Pi of trace 1 in place of ZZ', for a while."""
    size = len(model.exposure) + 1
    factor = np.reshape([entry.value for entry in model.Z.values()], (size, -1))
    start = (1 - INSIDE) * factor @ factor.T + INSIDE * np.eye(size) / size
    replaced = [only_objective(model), model.unit_trace]
    block = model.nsdp_matrix = Block()
    try:
        triangle = [(i, j) for i in range(size) for j in range(i + 1)]
        block.Pi = Var(triangle, initialize={at: start[at] for at in triangle})
        block.cone = ConicBlock(expr=PSDCone(block.Pi))
        block.unit_trace = Constraint(expr=sum(block.Pi[i, i] for i in range(size)) == 1)
        margin = 2 * sum(model.exposure[j] * block.Pi[size - 1, j] for j in range(size - 1))
        block.slack = PyomoObjective(expr=model.surplus - margin)
        for component in replaced:
            component.deactivate()
        yield
    finally:
        model.del_component(block)
        for component in replaced:
            component.activate()
