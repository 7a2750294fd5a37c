"""A case's violation model at given weights, for a user to look at and to solve."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from superhedge.cases.case import CaseLike, load_case
from superhedge.errors import InputError
from superhedge.exchange.problem.slack import Slack
from superhedge.exchange.separation.by_nsdp import descend_by_nsdp
from superhedge.exchange.separation.violation import Objective, Violation
from superhedge.exchange.settings import THOROUGH
from superhedge.hedging.family.scenarios import UNHIT
from superhedge.modeling.model_file import ModelFile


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
            end = descend_by_nsdp(self._violation, self._slack, box, unit, options or {})
        else:
            self._violation.options = {**self._case.ipopt.options, **(options or {})}
            end = self._violation.descend(self._slack, box, unit, THOROUGH.steps_from_afar)
        reached = domain.points(box, end.unknowns[None, : len(unit)].clip(0, 1))[0].tolist()
        figures = {"slack": end.objective, "converged": end.converged, "iterations": end.iterations}
        return figures | dict(zip(domain.names, reached, strict=True))
