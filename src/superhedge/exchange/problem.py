"""A linear semi-infinite problem with ellipsoidal uncertainty: (RP-SOCP) of the paper.

minimise    side * (mid' x) + half spread' |x|
subject to  side * (a(q)' x - b(q)) >= ||E(q)' x||   for every q in the domain
            side * (finite.a @ x - finite.b) >= 0
            lower <= x <= upper
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.domain import Domain
from superhedge.exchange.ellipsoid import Ellipsoid

SLOPES_AT_ONCE = 600  # points; each has a slope for every instrument and coordinate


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


@dataclass
class Clock:
    seconds: float = 0.0


@dataclass(frozen=True)
class Problem:
    """`rows(points, columns, derive)` evaluates a and b.

    `scale` is the size of a typical row's value, and `unit` that of each variable. `support[box]`
    lists the columns that can be nonzero in a box. `region(point)` gives Pyomo inequalities that
    cut the domain down. `offered` is further data for the model files; a callable in it is called
    only for a model that declares it. `spare_rows` is `rows` on the cores that are idle.
    `smooth(weights)` gives the domain as boxes in which the slack has kinks only at marks.
    `gentle(start, end)` marks columns that have no narrow feature there along the first axis.
    """

    domain: Domain
    rows: Callable[[Array, Array, bool], Terms]
    error: Ellipsoid
    finite: FiniteRows
    bid: Array
    ask: Array
    lower: Array
    upper: Array
    unit: Array
    support: Sequence[Array]
    side: int = 1
    scale: float = 1.0
    region: Callable[[Mapping[str, Any]], list[Any]] | None = None
    offered: Mapping[str, Any] = field(default_factory=dict)
    spare_rows: Callable[[Array, Array, bool], Terms] | None = None
    smooth: Callable[[Array], Domain] | None = None
    gentle: Callable[[float, float], Mask] | None = None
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

    def smooth_domain(self, weights: Array) -> Domain:
        ends = self.domain.low.min(axis=0), self.domain.high.max(axis=0)
        return (self.smooth and self.smooth(weights).within(*ends)) or self.domain

    def describe(self, point: Array) -> str:
        return ", ".join(f"{n} = {x:.6g}" for n, x in zip(self.domain.names, point, strict=True))

    def data_for(self, takes: Callable[[str], bool]) -> dict[str, Any]:
        return {
            name: given() if callable(given) and takes(name) else given
            for name, given in self.offered.items()
        }

    def finite_slack(self, weights: Array) -> Array:
        return self.side * (self.finite.a @ weights - self.finite.b)

    def slack(self, points: Array, weights: Array) -> Array:
        """The objective of (CV-SOCP) at each point."""
        held = np.flatnonzero(weights)
        return self.slack_from(points, self.terms(points, held), held, weights)

    def slack_from(self, points: Array, terms: Terms, columns: Array, weights: Array) -> Array:
        surplus = self.side * (terms.a @ weights[columns] - terms.b)
        return surplus - self.error.margin(points, terms.a, columns, weights)

    def slack_slopes(self, points: Array, weights: Array) -> Array:
        parts = np.array_split(points, 1 + len(points) // SLOPES_AT_ONCE)
        return np.concatenate([self.slack_and_slopes(part, weights)[1] for part in parts])

    def slack_and_slopes(self, points: Array, weights: Array) -> tuple[Array, Array]:
        held = np.flatnonzero(weights)
        a, b, a_slopes, b_slopes = self.terms(points, held, derive=True)
        margin, moves = self.error.margin_and_slopes(points, a, a_slopes, held, weights)
        surplus, slopes = a @ weights[held] - b, weights[held] @ a_slopes - b_slopes
        return self.side * surplus - margin, self.side * slopes - moves
