"""A case's violation model at given weights, for a user to look at and to solve."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var
from pyomo.core import Objective as PyomoObjective
from pyomo.opt import SolverFactory, check_optimal_termination

from superhedge.arrays import Array
from superhedge.cases.case import CaseLike, load_case
from superhedge.errors import InputError
from superhedge.exchange.problem.slack import Slack
from superhedge.exchange.separation.violation import Objective, Violation
from superhedge.exchange.settings import THOROUGH
from superhedge.hedging.family.scenarios import UNHIT
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.conic.cones import ConicBlock, PSDCone
from superhedge.modeling.formula import Formula
from superhedge.modeling.model_file import ModelFile

INSIDE = 0.1  # Pi starts this share of the way from ZZ', which is singular, to the identity


class ViolationProblem:
    """(CV-SOCP) or (CV-NSDP). `model` is the Pyomo model, with a weight for each instrument."""

    def __init__(self, case: CaseLike, weights: Sequence[float]) -> None:
        self._case = case = load_case(case)
        problem, given = case.setting().problem(), np.array(weights, float)
        if given.shape != (problem.size,) or not np.isfinite(given).all():
            raise InputError(f"the case has {problem.size} instruments; give a weight for each")
        self._violation = found = Violation(
            problem, ModelFile(case.violation), case.tables.solve.rank
        )
        self._slack = Objective(found, given) if found.edited else Slack(found.problem, given)
        found.load(self._slack)
        self.model, self._domain = found.instance, found.problem.domain

    def random_starts(self, count: int = 5, seed: int = 0) -> list[dict[str, float]]:
        """That many in each interval between expiries."""
        box = np.arange(len(self._domain)).repeat(count)
        unit = np.random.default_rng(seed).random((len(box), len(self._domain.names)))
        points = self._domain.points(box, unit).tolist()
        return [dict(zip(self._domain.names, point, strict=True)) for point in points]

    def solve(
        self,
        start: Mapping[str, float],
        options: Mapping[str, Any] | None = None,
        solver: str = "ipopt",
    ) -> dict[str, Any]:
        """Solve within the interval of `start`. Gives the objective as `slack`, and the end.

        `solver` is "ipopt" or "nsdp", and `options` are its own. In (CV-NSDP), Ipopt has the factor
        Z as its variable, and `nsdp` has the semidefinite matrix Pi itself.
        """
        if solver not in ("ipopt", "nsdp"):
            raise InputError(f"a violation model is solved by ipopt or nsdp, not {solver!r}")
        domain = self._domain
        maturity = self._case.tables.option.maturity
        if start.get("t") == math.nextafter(maturity, math.inf):  # Earlier scripts mark it so.
            start = {**start, "t": maturity, UNHIT: 1.0}
        start = {UNHIT: 0.0, **start}
        point = np.array([[start.get(name, np.nan) for name in domain.names]], float)
        if (box := int(domain.locate(point)[0])) < 0:
            raise InputError(f"a start gives each of {', '.join(domain.names)}, within its range")
        unit = domain.unit(box, point[0])
        if solver == "nsdp":
            return self._by_nsdp(box, unit, options or {})
        self._violation.options = {**self._case.ipopt.options, **(options or {})}
        end = self._violation.descend(self._slack, box, unit, THOROUGH.steps_from_afar)
        reached = domain.points(box, end.unknowns[None, : len(unit)].clip(0, 1))[0].tolist()
        figures = {"slack": end.objective, "converged": end.converged, "iterations": end.iterations}
        return figures | dict(zip(domain.names, reached, strict=True))

    def _by_nsdp(self, box: int, unit: Array, options: Mapping[str, Any]) -> dict[str, Any]:
        violation, domain = self._violation, self._domain
        model = violation.instance
        variables = Formula(violation.bridge.leaves, {})
        point = domain.points(box, domain.inside(unit)[None])
        values = violation.inputs(self._slack, variables, point)[:, 0].tolist()
        for variable, value in zip(variables.inputs, values, strict=True):
            variable.set_value(value, skip_validation=True)
        highest = domain.points(box, domain.inside(np.ones((1, len(unit)))))[0]
        parts = ("Z", "unit_trace", "surplus", "exposure")
        factored = not violation.edited and all(hasattr(model, name) for name in parts)
        with contextlib.ExitStack() as changes:
            changes.enter_context(_within(model.point, domain.low[box], highest))
            if factored:
                changes.enter_context(_with_matrix(model))
            results = SolverFactory("nsdp").solve(model, options=options)
        bound = min(results.problem.upper_bound, -results.problem.lower_bound)
        figures = {
            "slack": bound,
            "converged": check_optimal_termination(results),
            "iterations": results.solver.iterations,
        }
        return figures | {name: variable.value for name, variable in model.point.items()}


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
