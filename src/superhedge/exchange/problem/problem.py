"""Families of constraints over a continuum, with the data of their scenarios.

Unless a model says otherwise, the constraints are those of the paper's (RP-SOCP):

    a(q)' x - b(q) >= ||E(q)' x|| + penalties(q, x)   for every q in the domain
    finite.a @ x - finite.b >= 0

A subclass may split the domain into several families, and bring a slack of its own.
"""

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.modeling.model_file import ModelFile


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

    @classmethod
    def none(cls, size: int) -> "FiniteRows":
        return cls(np.empty(0), np.empty((0, size)), np.empty(0), np.empty(0, bool))


@dataclass(frozen=True)
class Cuts:
    """M1 as points, and M2 as a mask over the problem's finite rows."""

    points: Array
    finite: Mask

    def __len__(self) -> int:
        return len(self.points) + int(self.finite.sum())


@dataclass(frozen=True)
class Family:
    """Scenarios in which a model has the same constraints.

    Only these `columns` of a can be nonzero in them. `data` is what else the model gets for each.
    """

    name: str
    columns: Array
    data: Mapping[str, Any] = field(default_factory=dict)


class Kinks(Protocol):
    """Where columns of a, and b, have features that are too narrow for a grid."""

    def places(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """The kink of each column and then of b, or -1; and a place for each point and kink.

        A place is complex. A column is smooth over distances that are small beside its modulus.
        """

    def near(self, columns: Array, domain: Domain) -> list[Array]:
        """Groups of points that lead to those kinks."""


class Penalty(Protocol):
    """A term that is taken off the slack. Its methods take what `Problem.exposed` gives."""

    def __call__(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array: ...

    def slopes(self, points: Array, slopes: Array, columns: Array, weights: Array) -> Array: ...


class Weaker(NamedTuple):
    """The words for a `solution` that meets its models, but is not the problem's `goal`."""

    status: str = "too_weak"
    solution: str = "the solution"
    goal: str = "the problem"


@dataclass
class Clock:
    seconds: float = 0.0


def _no_data(points: Array, columns: Array, derive: bool) -> Terms:
    return Terms(np.empty((len(points), 0)), np.zeros(len(points)))


def _no_variables() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, kw_only=True)
class Problem:
    """`rows(points, columns, derive)` evaluates a and b. E may have a last row for b.

    `scale` is the size of a typical row's value, and `magnitude` that of each variable.
    `region(point)` gives Pyomo inequalities that narrow the domain. `offered` is further data for
    the model files; a callable in it is called only for a model that declares it.
    `smooth(columns)` gives the domain as boxes in which those columns have no jump. Unless it
    `has_scenarios`, only the finite rows count, and the domain is a point to build the models at.
    """

    domain: Domain
    finite: FiniteRows
    rows: Callable[[Array, Array, bool], Terms] = _no_data
    error: Ellipsoid = field(default_factory=lambda: Ellipsoid.zero(0))
    lower: Array = _no_variables()  # noqa: RUF009
    upper: Array = _no_variables()  # noqa: RUF009
    magnitude: Array = _no_variables()  # noqa: RUF009
    scale: float = 1.0
    region: Callable[[Mapping[str, Any]], list[Any]] | None = None
    offered: Mapping[str, Any] = field(default_factory=dict)
    smooth: Callable[[Array], Domain] | None = None
    kinks: Kinks | None = None
    landmarks: Sequence[Array] = ()  # points from which a thorough search also starts
    has_scenarios: bool = True
    clock: Clock = field(default_factory=Clock)
    weaker: ClassVar[Weaker] = Weaker()

    @property
    def size(self) -> int:
        return len(self.lower)

    def terms(self, points: Array, columns: Array | None = None, derive: bool = False) -> Terms:
        started = time.perf_counter()
        terms = self.rows(points, np.arange(self.size) if columns is None else columns, derive)
        self.clock.seconds += time.perf_counter() - started
        # NaN compares as "not violated", so it must never reach the search.
        if not np.isfinite(terms.a.sum() + terms.b.sum()):
            point = points[np.argmin(np.isfinite(terms.a.sum(axis=1) + terms.b))]
            raise InputError(f"the constraint is not a finite number at {self.describe(point)}")
        return terms

    def smooth_domain(self, columns: Array) -> Domain:
        ends = self.domain.low.min(axis=0), self.domain.high.max(axis=0)
        return (self.smooth and self.smooth(columns).within(*ends)) or self.domain

    def describe(self, point: Array) -> str:
        shown = {n: x if isinstance(x, str) else f"{x:.6g}" for n, x in self.named(point).items()}
        return ", ".join(f"{name} = {text}" for name, text in shown.items())

    def finite_slack(self, weights: Array) -> Array:
        return self.oriented(self.finite.a @ weights - self.finite.b)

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
        surplus = self.oriented(terms.a @ weights[columns] - terms.b)
        for penalty in filter(None, self.penalties.values()):
            surplus = surplus - penalty(points, rows.a, *exposed)
        return surplus - self.error.margin(points, rows.a, *exposed)

    def slack_and_slopes(self, points: Array, weights: Array) -> tuple[Array, Array]:
        held = np.flatnonzero(weights)
        a, b, a_slopes, b_slopes = terms = self.terms(points, held, derive=True)
        rows, *exposed = self.exposed(terms, held, weights)
        margin, moves = self.error.margin_and_slopes(points, rows.a, rows.a_slopes, *exposed)
        for penalty in filter(None, self.penalties.values()):
            margin = margin + penalty(points, rows.a, *exposed)
            moves = moves + penalty.slopes(points, rows.a_slopes, *exposed)
        surplus = self.oriented(a @ weights[held] - b)
        slopes = self.oriented(weights[held] @ a_slopes - b_slopes)
        return surplus - margin, slopes - moves

    # What follows is for a subclass to change.

    @functools.cached_property
    def families(self) -> list[Family]:
        return [Family("constraint", np.arange(self.size))]

    def family_of(self, points: Array) -> Array:
        """Each point's place in `families`. A box lies in one family."""
        return np.zeros(len(points), int)

    def oriented(self, surplus: Any) -> Any:
        """a' x - b, or its negative if that must not fall below zero. A cost turns round too."""
        return surplus

    @property
    def penalties(self) -> Mapping[str, Penalty | None]:
        """By the names under which a violation model gets them. None is zero."""
        return {}

    def penalties_from(self, sizes: Array, data: Array) -> tuple[Array, float]:
        """Their sum in each family, given |x - centre|, and a and b. Also the slack's rate in b."""
        return np.zeros(len(self.families)), 1.0

    @property
    def centre(self) -> Array:
        """E and the penalties see x less this. Its last entry is for b."""
        return np.zeros(self.size + 1)

    @property
    def named_rows(self) -> Mapping[str, int]:
        """The rows of E that meet the centre, by the names under which a master gets them."""
        return {}

    def exposed(self, terms: Terms, columns: Array, weights: Array) -> tuple[Terms, Array, Array]:
        """The same three, as E and the penalties see them."""
        return terms, columns, weights

    @property
    def always_offered(self) -> Mask:
        """The variables that a reduced master gets from the start, as few of them stay at zero."""
        return np.ones(self.size, bool)

    def data_for(self, file: ModelFile) -> dict[str, Any]:
        return {
            name: given() if callable(given) and file.takes(name) else given
            for name, given in self.offered.items()
        }

    def named(self, point: Array) -> dict[str, Any]:
        """Its coordinates. One that counts things may be given as the thing's name."""
        return dict(zip(self.domain.names, point.tolist(), strict=True))

    def describe_row(self, row: int) -> str:
        return f"the row {self.finite.labels[row]:.6g}"

    def require_of_file(self, master: Any) -> None:
        """Raise `InputError` if this `ModelFile` lacks what the problem needs."""

    def require_of_master(self, data: Any) -> Any:
        """The same, for the master that this `MasterData` builds.

        If its `at_maturity` is known to state just the finite rows, this gives an instance of it.
        """

    def require_of_violation(self, violation: Any) -> None:
        """The same, for a `Violation`, which may have narrowed the domain."""
