"""The paper's method on problems with no finance in them."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange import front
from superhedge.exchange.general.boxes import Box, grid_axes, ranges
from superhedge.exchange.limits import Limits
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.exchange.problem.ellipsoid import Ellipsoid, FunctionEllipsoid, differences
from superhedge.exchange.problem.problem import (
    Cuts,
    Family,
    FiniteRows,
    Penalty,
    Problem,
    Terms,
    Weaker,
)
from superhedge.files.code import model_code
from superhedge.files.profiles import find_profile
from superhedge.modeling.model_file import ModelFile

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SemiInfinite:
    """`status` is as for a hedge. `binding` has the points q that bind, with their multipliers."""

    status: str
    message: str
    x: Array | None
    objective: float | None
    worst_slack: float | None
    iterations: int
    binding: "pd.DataFrame"
    slack_bound: float | None = None
    certified: bool | None = None
    certificate: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class _Linear(Problem):
    """A linear cost. The model files that it runs declare more data, which are then neutral."""

    cost: Array
    weaker: ClassVar[Weaker] = Weaker("not_a_hedge", "the portfolio", "a hedge")

    @functools.cached_property
    def families(self) -> list[Family]:
        return [Family("constraint", np.arange(self.size), {"exit_live": [], "exit_owed": 0})]

    @property
    def penalties(self) -> Mapping[str, Penalty | None]:
        return {"exit_cost": None}

    def data_for(self, file: ModelFile) -> dict[str, Any]:
        cost = dict(enumerate(self.cost.tolist()))
        neutral = {"bid": cost, "ask": cost, "side": 1, "exit_legs": []}
        return {"quoted": []} | super().data_for(file) | neutral


def solve_semi_infinite(
    cost: Sequence[float],
    constraint: Callable[[Array], tuple[Any, Any]],
    box: Box,
    *,
    bounds: Sequence[float] | Box,
    error: Any = None,
    tolerance: float = 1e-7,
    points: int | None = None,
    max_iterations: int = 200,
    master: str | os.PathLike[str] = "socp",
    violation: str | os.PathLike[str] = "nsdp",
    solver: str = "clarabel",
    parameters: Mapping[str, Any] | None = None,
    certify: bool = False,
    certify_seconds: float = 300.0,
) -> SemiInfinite:
    """Minimise cost'x such that (a(q) + E(q) u)'x >= b(q) for all q in `box` and |u| <= 1.

    Args:
        constraint: From q to (a, b): one row and a number, or several rows and a number for each.
        box, bounds: A pair (low, high) for each coordinate of q; one pair for x, or one per entry.
        error: E: a number times the identity, a matrix with a row per variable, or a function of q.
        tolerance, max_iterations: The violation allowed, in the units of b, and the most rounds.
        points: The search's grid points on each axis of `box`.
        certify, certify_seconds: End only with a lower bound on the slack, and the time for it.
        master, violation, solver, parameters: As for `solve`, with data for the model files.
    """
    import pandas as pd

    prices, axes, limits = np.array(cost, float), grid_axes(box, points), ranges(bounds, "bounds")
    size = prices.size
    if prices.ndim != 1 or not np.isfinite(prices).all() or limits.shape not in [(2,), (size, 2)]:
        raise InputError("cost must be a vector of numbers, and bounds one pair or one for each")
    if not tolerance > 0:
        raise InputError("tolerance must be above zero")
    family = _Rows(constraint, axes, size)
    names = [*(f"q{j}" for j in range(len(axes))), "row"]
    domain = Domain(names, [[*axes, Axis(row, row)] for row in range(family.count)])
    lower, upper = np.broadcast_to(limits, (size, 2)).T
    problem = _Linear(
        domain=domain,
        rows=family.terms,
        error=_ellipsoid(error, size, family),
        finite=FiniteRows.none(size),
        cost=prices,
        lower=lower,
        upper=upper,
        magnitude=np.ones(size),
        offered=parameters or {},
    )
    worst = ModelFile(model_code("violation", violation, Path()))
    file = ModelFile(model_code("master", master, Path()))
    proposer, search = front.Models(file, worst, find_profile(solver)).connected(problem, tolerance)
    cuts = Cuts(search.scan().sample(2 * size + 4), problem.finite.initial)
    seconds = certify_seconds if certify else None
    ending = front.solve(proposer, search, cuts, Limits(max_iterations), certify_seconds=seconds)
    status, message, count = ending.status, ending.message, len(ending.rounds)
    if status == "infeasible":
        message = _why_infeasible(problem, ending.cuts.points, tolerance, file.code.path.name)
    if status == "infeasible" or not count:
        empty = pd.DataFrame(columns=[*names, "multiplier"])
        return SemiInfinite(status, message, None, None, None, count, empty)
    solved, slack = ending.rounds[-1].solved, ending.rounds[-1].found.worst.slack
    table = pd.DataFrame(solved.cuts.points, columns=names).assign(multiplier=solved.multipliers)
    tight = search.values(solved.cuts.points, solved.decision) < 10 * tolerance
    binding = table[tight].astype({"row": int}).reset_index(drop=True)
    bound = ending.rounds[-1].found.certificate
    proof = bound.figures() if bound else {}
    return SemiInfinite(
        status, message, solved.weights, solved.cost, slack, count, binding, **proof
    )


def _why_infeasible(problem: Problem, points: Array, tolerance: float, master: str) -> str:
    """The multipliers of the least violation at the cuts pick out the points that conflict."""
    from scipy.optimize import linprog

    a, b = problem.terms(points, np.arange(problem.size))[:2]
    limits = [*zip(problem.lower, problem.upper, strict=True), (0, None)]
    least = linprog([0] * problem.size + [1], -np.c_[a, np.ones(len(b))], -b, bounds=limits)
    start = "no x within the bounds meets the constraint"
    if not least.success:
        return f"{start} at the {len(b)} points tried"
    if least.fun <= tolerance:
        causes = ["`error`"] * bool(problem.error.width) + [f"the constraints of {master}"]
        return f"{start} with {' and '.join(causes)}; without, one does at the points tried"
    places = [
        f"q = ({', '.join(f'{q:.6g}' for q in point[:-1])})"
        + (f" in row {point[-1]:.0f}" if points[:, -1].any() else "")
        for point in points[abs(least.ineqlin.marginals) > 1e-9]
    ]
    where = " and ".join(places[:4]) + (f" and {len(places) - 4} more" if places[4:] else "")
    held = np.flatnonzero((abs(least.lower.marginals) + abs(least.upper.marginals))[:-1] > 1e-9)
    names = ", ".join(f"x[{j}]" for j in held)
    advice = f"the bounds of {names} bind" if names else "wider bounds would not help"
    return f"{start} at {where}: the best falls short by {least.fun:.6g}, and {advice}"


class _Rows:
    """The user's constraints. A point is q, and then the number of the row."""

    def __init__(self, constraint: Callable[[Array], Any], axes: list[Axis], size: int) -> None:
        self.constraint, self.size = constraint, size
        self.low = np.array([*(axis.low for axis in axes), 0])
        self.high = np.array([*(axis.high for axis in axes), 0])
        self.count = np.size(constraint((self.low + self.high)[:-1] / 2)[1])

    def _rows(self, points: Array) -> Array:
        found = np.empty((len(points), self.size + 1))
        for k, point in enumerate(points):
            a, b = map(np.asarray, self.constraint(point[:-1].copy()))
            if np.atleast_2d(a).shape != (self.count, self.size) or b.size != self.count:
                raise InputError(
                    f"constraint(q) must give {self.count} row(s) of {self.size} coefficients and "
                    f"a number for each; at q = {point[:-1]} the shapes are {a.shape} and {b.shape}"
                )
            found[k, :-1], found[k, -1] = np.atleast_2d(a)[int(point[-1])], b.flat[int(point[-1])]
        return found

    def terms(self, points: Array, columns: Array, derive: bool) -> Terms:
        rows = self._rows(points)
        if not derive:
            return Terms(rows[:, columns], rows[:, -1])
        row = points * (np.arange(len(self.low)) == len(self.low) - 1)
        slopes = differences(self._rows, points, self.low + row, self.high + row)
        return Terms(rows[:, columns], rows[:, -1], slopes[:, columns], slopes[:, -1])


def _ellipsoid(error: Any, size: int, family: _Rows) -> Ellipsoid:
    def checked(given: Any) -> Array:
        matrix = np.asarray(given, float)
        matrix = matrix * np.eye(size) if matrix.ndim == 0 else matrix
        if matrix.ndim != 2 or len(matrix) != size or not np.isfinite(matrix).all():
            raise InputError(f"error must be a finite number, or a finite matrix of {size} rows")
        return matrix

    if callable(error):
        return FunctionEllipsoid(lambda q: checked(error(q[:-1].copy())), family.low, family.high)
    matrix = checked(0 if error is None else error)
    return Ellipsoid(np.ones(size), np.zeros(size), matrix[:, matrix.any(axis=0)])
