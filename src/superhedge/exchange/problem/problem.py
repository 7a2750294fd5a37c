"""A linear semi-infinite problem with ellipsoidal uncertainty: (RP-SOCP) of the paper.

minimise    side * (mid' x) + half spread' |x|
subject to  side * (a(q)' x - b(q)) >= ||E(q)' x|| + exit cost(q, |x|)   for every q in the domain
            side * (finite.a @ x - finite.b) >= 0
            lower <= x <= upper
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.exchange.problem.exit_cost import ExitCost


class Terms(NamedTuple):
    """a(q) in some columns and b(q), a row per point. Slopes add an axis of coordinates."""

    a: Array
    b: Array
    a_slopes: Any = None
    b_slopes: Any = None


@dataclass(frozen=True)
class FiniteRows:
    """Rows known in advance. The master starts with those marked `initial` (M2)."""

    labels: Array
    a: Array
    b: Array
    initial: Mask


@dataclass(frozen=True)
class Cuts:
    """M1 as points, and M2 as a mask over the problem's finite rows."""

    points: Array
    finite: Mask

    def __len__(self) -> int:
        return len(self.points) + int(self.finite.sum())


class Kinks(Protocol):
    """Where columns of a, and b, have features that are too narrow for a grid."""

    def places(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """The kink of each column and then of b, or -1; and a place for each point and kink.

        A place is complex. A column is smooth over distances that are small beside its modulus.
        """

    def near(self, columns: Array, domain: Domain) -> list[Array]:
        """Groups of points that lead to those kinks."""


@dataclass
class Clock:
    seconds: float = 0.0


@dataclass(frozen=True)
class Problem:
    """`rows(points, columns, derive)` evaluates a and b.

    `scale` is the size of a typical row's value, and `magnitude` that of each variable. A column
    of a is zero once the first coordinate has passed its `expiry`. `region(point)` gives Pyomo
    inequalities that narrow the domain. `offered` is further data for the model files; a callable
    in it is called only for a model that declares it. A master must declare the names in
    `required`, for the key given. `smooth(columns)` gives the domain as boxes
    in which those columns have no jump.

    With an `owed_row`, b has that row of E, and the margin is ||E(q)' (x - e)||. It is the row of a
    column that equals b, or else an extra one. The exit cost is then that of x - e too.

    Boxes whose first coordinate lies past `horizon` stand in for the finite rows.
    """

    domain: Domain
    rows: Callable[[Array, Array, bool], Terms]
    error: Ellipsoid
    finite: FiniteRows
    bid: Array
    ask: Array
    lower: Array
    upper: Array
    magnitude: Array
    expiry: Array
    side: int = 1
    scale: float = 1.0
    region: Callable[[Mapping[str, Any]], list[Any]] | None = None
    offered: Mapping[str, Any] = field(default_factory=dict)
    required: Mapping[str, str] = field(default_factory=dict)
    owed_row: int | None = None
    exit_cost: ExitCost | None = None
    horizon: float = np.inf
    smooth: Callable[[Array], Domain] | None = None
    kinks: Kinks | None = None
    landmarks: Sequence[Array] = ()  # points from which a thorough search also starts
    clock: Clock = field(default_factory=Clock)

    @property
    def size(self) -> int:
        return len(self.bid)

    def terms(self, points: Array, columns: Array | None = None, derive: bool = False) -> Terms:
        started = time.perf_counter()
        terms = self.rows(points, np.arange(self.size) if columns is None else columns, derive)
        self.clock.seconds += time.perf_counter() - started
        # NaN compares as "not violated", so it must never reach the search.
        if not np.isfinite(terms.a.sum() + terms.b.sum()):
            point = points[np.argmin(np.isfinite(terms.a.sum(axis=1) + terms.b))]
            raise InputError(f"the constraint is not a finite number at {self.describe(point)}")
        return terms

    @property
    def periods(self) -> Array:
        """The ends of the ranges of the first coordinate in which the same columns are live."""
        return np.unique(np.append(self.expiry, self.expiry.clip(max=self.horizon)))

    def period_of(self, points: Array) -> Array:
        return np.searchsorted(self.periods, points[:, 0].real)

    def live(self, time: float) -> Array:
        return np.flatnonzero(self.expiry >= time)

    def smooth_domain(self, columns: Array) -> Domain:
        ends = self.domain.low.min(axis=0), self.domain.high.max(axis=0)
        return (self.smooth and self.smooth(columns).within(*ends)) or self.domain

    def exit_charges(self, time: float) -> tuple[Array, bool]:
        """The columns that pay an exit cost then, and whether b pays one in a row of its own."""
        charged = self.exit_cost.charged(time) if self.exit_cost else np.arange(0)
        return charged[charged < self.size], self.size in charged

    def describe(self, point: Array) -> str:
        return ", ".join(f"{n} = {x:.6g}" for n, x in zip(self.domain.names, point, strict=True))

    def data_for(self, takes: Callable[[str], bool]) -> dict[str, Any]:
        return {
            name: given() if callable(given) and takes(name) else given
            for name, given in self.offered.items()
        }

    def finite_slack(self, weights: Array) -> Array:
        return self.side * (self.finite.a @ weights - self.finite.b)

    def exposed(self, terms: Terms, columns: Array, weights: Array) -> tuple[Terms, Array, Array]:
        """The same three as E sees them, where b may be a short position of one."""
        if (row := self.owed_row) is None:
            return terms, columns, weights
        net, others = np.pad(weights, (0, int(row == self.size))), columns != row
        net[row] -= 1
        a, slopes = np.column_stack([terms.a[:, others], terms.b]), terms.a_slopes
        if slopes is not None:
            slopes = np.concatenate([slopes[:, others], terms.b_slopes[:, None]], axis=1)
        return terms._replace(a=a, a_slopes=slopes), np.append(columns[others], row), net

    def error_entries(self, points: Array, terms: Terms) -> tuple[Array, Array, Array]:
        """The rows and columns where E can be nonzero, and its values there at each point."""
        i, j = self.error.pattern()
        return i, j, self.error.entries(points, np.column_stack(terms[:2])[:, i], i, j)

    def slack(self, points: Array, weights: Array) -> Array:
        """The objective of (CV-SOCP) at each point."""
        held = np.flatnonzero(weights)
        return self.slack_from(points, self.terms(points, held), held, weights)

    def slack_from(self, points: Array, terms: Terms, columns: Array, weights: Array) -> Array:
        rows, *exposed = self.exposed(terms, columns, weights)
        surplus = self.side * (terms.a @ weights[columns] - terms.b)
        if self.exit_cost:
            surplus = surplus - self.exit_cost(points, rows.a, *exposed)
        return surplus - self.error.margin(points, rows.a, *exposed)

    def slack_and_slopes(self, points: Array, weights: Array) -> tuple[Array, Array]:
        held = np.flatnonzero(weights)
        a, b, a_slopes, b_slopes = terms = self.terms(points, held, derive=True)
        rows, *exposed = self.exposed(terms, held, weights)
        margin, moves = self.error.margin_and_slopes(points, rows.a, rows.a_slopes, *exposed)
        if self.exit_cost:
            margin = margin + self.exit_cost(points, rows.a, *exposed)
            moves = moves + self.exit_cost.slopes(points, rows.a_slopes, *exposed)
        surplus, slopes = a @ weights[held] - b, weights[held] @ a_slopes - b_slopes
        return self.side * surplus - margin, self.side * slopes - moves
