"""Step (S1): fill a master model with the cuts found so far, and solve it."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from pyomo.core import ConcreteModel, Set, Suffix, Var, value

from superhedge.arrays import Array, Mask
from superhedge.errors import SolverError
from superhedge.exchange.problem import Problem
from superhedge.files.profiles import Profile
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.model_file import ModelFile
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.solving import solve_model

DUST = 1e-5  # an interior point leaves weights up to this size where the optimum has none


@dataclass(frozen=True)
class Cuts:
    """M1 as points, and M2 as a mask over the problem's finite rows."""

    points: Array
    finite: Mask

    def __len__(self) -> int:
        return len(self.points) + int(self.finite.sum())


@dataclass(frozen=True)
class MasterResult:
    """A master's answer. Multipliers follow the cuts, and are NaN where the solver gives none."""

    status: Status
    message: str
    cuts: Cuts
    weights: Array = field(default_factory=lambda: np.empty(0))
    cost: float = np.nan
    gap: float = 0.0
    multipliers: Array = field(default_factory=lambda: np.empty(0))
    finite_multipliers: Array = field(default_factory=lambda: np.empty(0))
    bound_multipliers: Array = field(default_factory=lambda: np.empty(0))


class Proposer(Protocol):
    """What the loop asks of a master."""

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult: ...

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult: ...


class Master:
    def __init__(self, problem: Problem, file: ModelFile, profile: Profile) -> None:
        file.require(instruments=Set, weight=Var)
        self.problem, self.file, self.profile = problem, file, profile
        self._fixed = problem.data_for(file.takes) | {
            "instruments": list(range(problem.size)),
            "factors": list(range(problem.error.width)),
            "quoted": np.flatnonzero(problem.ask > problem.bid).tolist(),
            "side": problem.side,
            "scale": problem.scale,
        }
        for name in ("bid", "ask", "lower", "upper"):
            self._fixed[name] = dict(enumerate(getattr(problem, name).tolist()))

    def data(self, cuts: Cuts) -> dict[str, Any]:
        """Everything that a master model may declare."""
        problem, rows = self.problem, np.flatnonzero(cuts.finite)
        a, b = problem.terms(cuts.points)[:2]
        # Far below any tolerance, and left out so that the solver's matrix stays sparse.
        price = _entries(np.where(abs(a) * problem.unit > 1e-13 * problem.scale, a, 0.0))
        live: dict[int, list[int]] = {k: [] for k in range(len(a))}
        for k, i in price:
            live[k].append(i)
        distinct = min(len(a), 1) if problem.error.constant else len(a)
        matrices = [_entries(problem.error.matrix(cuts.points[e], a[e])) for e in range(distinct)]
        return self._fixed | {
            "scenarios": list(live),
            "live": live,
            "price": price,
            "owed": dict(enumerate(b.tolist())),
            "spots": list(range(len(rows))),
            "payoff": _entries(problem.finite.a[rows]),
            "due": dict(enumerate(problem.finite.b[rows].tolist())),
            "errors": list(range(distinct)),
            "error_of": {k: min(k, distinct - 1) for k in live},
            "entries": {e: list(matrix) for e, matrix in enumerate(matrices)},
            "error": {(e, *at): x for e, matrix in enumerate(matrices) for at, x in matrix.items()},
        }

    def instance(self, cuts: Cuts) -> ConcreteModel:
        instance = self.file.instance(self.data(cuts))
        if list(instance.weight) != list(range(self.problem.size)):
            raise self.file.error("`weight` must be indexed by `instruments`")
        if instance.component("scaling_factor") is None:
            instance.scaling_factor = Suffix()
        for i, unit in enumerate(self.problem.unit.tolist()):
            instance.scaling_factor.setdefault(instance.weight[i], 1 / unit)
        return instance

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult:
        return self._solved(self.instance(cuts), cuts, time_limit)

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult:
        """Solved again without the weights that are only dust, if that costs at most `allowed`."""
        best, instance = solved, None
        for _ in range(3):
            small = abs(best.weights) < DUST * np.minimum(self.problem.unit, 1)
            if not best.weights[small].any():
                break
            instance = instance or self.instance(solved.cuts)
            for i in np.flatnonzero(small & (self.problem.lower <= 0) & (self.problem.upper >= 0)):
                instance.weight[i].fix(0.0)
            again = self._solved(instance, solved.cuts, None)
            if not self.problem.side * (again.cost - solved.cost) <= allowed:
                break
            best = replace(solved, weights=again.weights, cost=again.cost)
        return best

    def _solved(
        self, instance: ConcreteModel, cuts: Cuts, time_limit: float | None
    ) -> MasterResult:
        try:
            outcome = solve_model(instance, self.profile, time_limit)
        except SolverError as obstacle:
            raise SolverError(f"cannot solve {self.file.code.path.name}: {obstacle}") from None
        if not outcome.status.has_solution:
            return MasterResult(outcome.status, outcome.message, cuts)
        objective = only_objective(instance)

        def multipliers(name: str, count: int) -> Array:
            rows = instance.component(name)
            if rows is None or len(rows) != count:
                return np.full(count, np.nan)
            return np.abs([outcome.duals.get(row, np.nan) for row in rows.values()])

        finite = np.zeros(len(cuts.finite))
        finite[cuts.finite] = multipliers("at_maturity", int(cuts.finite.sum()))
        return MasterResult(
            outcome.status,
            outcome.message,
            cuts,
            weights=self._tidy(instance.weight),
            cost=self.problem.side * int(objective.sense) * value(objective),
            gap=outcome.gap,
            multipliers=multipliers("at_hit", len(cuts.points)),
            finite_multipliers=finite,
            bound_multipliers=np.array([outcome.duals.get(w, np.nan) for w in instance.weight[:]]),
        )

    def _tidy(self, variables: Var) -> Array:
        """Clear an interior point's dust. The search then checks the tidied weights."""
        problem = self.problem
        solved = np.array([variable.value or 0.0 for variable in variables.values()], float)
        whole = np.round(solved) + 0.0
        tidy = np.where(abs(solved - whole) < 2e-8 * np.minimum(problem.unit, 1), whole, solved)
        allowed = np.minimum(problem.finite_slack(solved), 0) - 5e-8 * problem.scale
        return tidy if (problem.finite_slack(tidy) >= allowed).all() else solved


def _entries(matrix: Array) -> dict[tuple[int, int], float]:
    rows, columns = np.nonzero(matrix)
    places = zip(rows.tolist(), columns.tolist(), strict=True)
    return dict(zip(places, matrix[rows, columns].tolist(), strict=True))
