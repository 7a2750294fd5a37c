"""Step (S1): fill a master model with the cuts found so far, and solve it."""

import gc
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from pyomo.core import ConcreteModel, Set, Suffix, Var, value

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.exchange.problem import Cuts, Problem
from superhedge.files.code import is_shipped
from superhedge.files.profiles import Profile
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.model_file import ModelFile
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.solving import solve_model

DUST = 1e-5  # an interior point leaves weights up to this size where the optimum has none


@dataclass(frozen=True)
class MasterResult:
    """A master's answer. Multipliers follow the cuts, and are NaN where the solver gives none.

    `columns` are the instruments that the model had, if not all.
    """

    status: Status
    message: str
    cuts: Cuts
    weights: Array = field(default_factory=lambda: np.empty(0))
    cost: float = np.nan
    gap: float = 0.0
    multipliers: Array = field(default_factory=lambda: np.empty(0))
    finite_multipliers: Array = field(default_factory=lambda: np.empty(0))
    bound_multipliers: Array = field(default_factory=lambda: np.empty(0))
    columns: Array | None = None


class Proposer(Protocol):
    """What the loop asks of a master."""

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult: ...

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult: ...


class Master:
    def __init__(self, problem: Problem, file: ModelFile, profile: Profile) -> None:
        file.require(instruments=Set, weight=Var)
        self.problem, self.file, self.profile = problem, file, profile
        self.shipped = is_shipped("master", file.code)
        self._offered = problem.data_for(file.takes)
        for name in ("bid", "ask", "lower", "upper"):
            self._offered[name] = dict(enumerate(getattr(problem, name).tolist()))

    def data(self, cuts: Cuts, columns: Array | None = None) -> dict[str, Any]:
        """Everything that a master model may declare. `columns` are for a shipped model only."""
        problem, rows, offered = self.problem, np.flatnonzero(cuts.finite), self._offered
        factors = np.arange(problem.error.width)
        if whole := columns is None:
            columns = np.arange(problem.size)
        else:
            tables = (name for name, x in offered.items() if isinstance(x, dict))
            offered = {name: {i: offered[name][i] for i in columns.tolist()} for name in tables}
        a, b = problem.terms(cuts.points, columns)[:2]
        # Far below any tolerance, and left out so that the solver's matrix stays sparse.
        price = _entries(a * (abs(a) * problem.unit[columns] > 1e-13 * problem.scale), columns)
        distinct = min(len(a), 1) if problem.error.constant else len(a)
        *places, values = problem.error.entries(cuts.points[:distinct], a[:distinct], columns)
        if not whole:  # The LMI counts its factors from 0.
            factors, places[2] = np.unique(places[2], return_inverse=True)
        keys = zip(*(x.tolist() for x in places), strict=True)
        error = dict(zip(keys, values.tolist(), strict=True))
        live: dict[int, list[int]] = {k: [] for k in range(len(a))}
        entries: dict[int, list[tuple[int, int]]] = {e: [] for e in range(distinct)}
        for k, i in price:
            live[k].append(i)
        for e, i, j in error:
            entries[e].append((i, j))
        return offered | {
            "instruments": columns.tolist(),
            "factors": list(range(len(factors))),
            "quoted": columns[(problem.ask > problem.bid)[columns]].tolist(),
            "side": problem.side,
            "scale": problem.scale,
            "scenarios": list(live),
            "live": live,
            "price": price,
            "owed": dict(enumerate(b.tolist())),
            "spots": list(range(len(rows))),
            "payoff": _entries(problem.finite.a[np.ix_(rows, columns)], columns),
            "due": dict(enumerate(problem.finite.b[rows].tolist())),
            "errors": list(entries),
            "error_of": {k: min(k, distinct - 1) for k in live},
            "entries": entries,
            "error": error,
        }

    def instance(self, cuts: Cuts, columns: Array | None = None) -> ConcreteModel:
        gc.collect(1)  # The last instance is cyclic garbage, of megabytes on a real chain.
        data = self.data(cuts, columns)
        instance = self.file.instance(data)
        if list(instance.weight) != data["instruments"]:
            raise self.file.error("`weight` must be indexed by `instruments`")
        if instance.component("scaling_factor") is None:
            instance.scaling_factor = Suffix()
        elif not isinstance(instance.scaling_factor, Suffix):
            raise self.file.error("`scaling_factor` is the name of a Suffix; choose another name")
        for i, weight in instance.weight.items():
            instance.scaling_factor.setdefault(weight, 1 / float(self.problem.unit[i]))
        return instance

    def solve(
        self, cuts: Cuts, time_limit: float | None = None, columns: Array | None = None
    ) -> MasterResult:
        solved = self._solved(self.instance(cuts, columns), cuts, time_limit)
        return replace(solved, columns=columns)

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult:
        """Solved again without the weights that are only dust, if that costs at most `allowed`."""
        best, instance = solved, None
        for _ in range(3):
            small = abs(best.weights) < DUST * np.minimum(self.problem.unit, 1)
            if not best.weights[small].any():
                break
            instance = instance or self.instance(solved.cuts, solved.columns)
            small &= (self.problem.lower <= 0) & (self.problem.upper >= 0)
            for i in (i for i in instance.weight if small[i]):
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

        finite, (weights, bounds) = np.zeros(len(cuts.finite)), np.zeros((2, self.problem.size))
        finite[cuts.finite] = multipliers("at_maturity", int(cuts.finite.sum()))
        for i, weight in instance.weight.items():
            weights[i], bounds[i] = weight.value or 0.0, outcome.duals.get(weight, np.nan)
        return MasterResult(
            outcome.status,
            outcome.message,
            cuts,
            weights=self._tidy(weights),
            cost=self.problem.side * int(objective.sense) * value(objective),
            gap=outcome.gap,
            multipliers=multipliers("at_hit", len(cuts.points)),
            finite_multipliers=finite,
            bound_multipliers=bounds,
        )

    def _tidy(self, solved: Array) -> Array:
        """Clear an interior point's dust. The search then checks the tidied weights."""
        problem = self.problem
        whole = np.round(solved) + 0.0
        tidy = np.where(abs(solved - whole) < 2e-8 * np.minimum(problem.unit, 1), whole, solved)
        allowed = np.minimum(problem.finite_slack(solved), 0) - 5e-8 * problem.scale
        return tidy if (problem.finite_slack(tidy) >= allowed).all() else solved


def _entries(matrix: Array, columns: Array) -> dict[tuple[int, int], float]:
    rows, at = np.nonzero(matrix)
    places = zip(rows.tolist(), columns[at].tolist(), strict=True)
    return dict(zip(places, matrix[rows, at].tolist(), strict=True))
