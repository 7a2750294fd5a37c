"""Each sub-portfolio is the hedge of one barrier. Here, a scenario finds the one that it sells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.exchange.problem.problem import Terms
from superhedge.hedging.family.problem import Hedging

SOLD_AT = "sold_at"  # the coordinate that numbers the sub-portfolios, from 1


@dataclass(frozen=True)
class Part:
    """A sub-portfolio's own `problem`, whose weights are the book's from `start` on.

    `axes` are the places of its coordinates among the book's. `fixed` is a point of the book that
    has the other coordinates.
    """

    name: str
    problem: Hedging
    start: int
    axes: Array
    fixed: Array

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.problem.size)

    def owns(self, columns: Array) -> Mask:
        return (self.start <= columns) & (columns < self.start + self.problem.size)

    def own(self, points: Array) -> Array:
        return np.ascontiguousarray(points[:, self.axes])

    def in_the_book(self, points: Array) -> Array:
        whole = np.tile(self.fixed, (len(points), 1))
        whole[:, self.axes] = points
        return whole

    def boxes(self, domain: Domain) -> Iterator[list[Axis]]:
        """Those of a domain of its own, in the book's coordinates."""
        for box in domain.boxes:
            given = dict(zip(self.axes.tolist(), box, strict=True))
            yield [given.get(j, Axis(x, x)) for j, x in enumerate(self.fixed.tolist())]


@dataclass(frozen=True)
class Parts:
    """`names` are the book's coordinates."""

    each: Sequence[Part]
    names: tuple[str, ...]

    def numbers(self, points: Array) -> Array:
        """For each point, the place of its part in the list."""
        return np.rint(points[:, self.names.index(SOLD_AT)].real).astype(int) - 1

    def split(self, points: Array) -> Iterator[tuple[Part, Array, Array]]:
        """Each part that has any of these points, their rows, and them in its coordinates."""
        numbers = self.numbers(points)
        for number in np.unique(numbers[numbers >= 0]).tolist():
            part, rows = self.each[number], np.flatnonzero(numbers == number)
            yield part, rows, part.own(points[rows])

    def terms(self, points: Array, columns: Array, derive: bool) -> Terms:
        """An instrument of another sub-portfolio, or of the rest, fetches nothing."""
        count, width = points.shape
        a, b = np.zeros((count, len(columns))), np.zeros(count)
        a_slopes = np.zeros((*a.shape, width)) if derive else None
        b_slopes = np.zeros((count, width)) if derive else None
        for part, rows, own in self.split(points):
            at = np.flatnonzero(part.owns(columns))
            found = part.problem.rows(own, columns[at] - part.start, derive)
            a[np.ix_(rows, at)] = found.a
            b[rows] = found.b
            if a_slopes is not None and b_slopes is not None:
                a_slopes[np.ix_(rows, at, part.axes)] = found.a_slopes
                b_slopes[np.ix_(rows, part.axes)] = found.b_slopes
        return Terms(a, b, a_slopes, b_slopes)

    def exposed(
        self, points: Array, prices: Array, slopes: Array | None, columns: Array, weights: Array
    ) -> Iterator[tuple[Part, Array, list[Any]]]:
        """Each part, its rows, and what its E or its exit cost takes. `slopes` may be left out."""
        for part, rows, own in self.split(points):
            at = np.flatnonzero(part.owns(columns))
            given = [own, prices[np.ix_(rows, at)]]
            if slopes is not None:
                given.append(slopes[np.ix_(rows, at, part.axes)])
            yield part, rows, [*given, columns[at] - part.start, weights[part.columns]]

    def places(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """As `Kinks` does, for points of one box."""
        ((part, _, own),) = self.split(points)
        assert part.problem.kinks is not None
        mine = part.owns(columns)
        found, places = part.problem.kinks.places(own, columns[mine] - part.start)
        labels = np.full(len(columns) + 1, -1)
        labels[np.append(mine, True)] = found
        return labels, places

    def near(self, columns: Array, domain: Domain) -> list[Array]:
        """As `Kinks` does."""
        groups: list[Array] = []
        for part, rows, _ in self.split(domain.low):
            assert part.problem.kinks is not None
            boxes = [[domain.boxes[box][j] for j in part.axes] for box in rows]
            own = Domain(part.problem.domain.names, boxes)
            found = part.problem.kinks.near(columns[part.owns(columns)] - part.start, own)
            groups += map(part.in_the_book, found)
        return groups


class BookEllipsoid(Ellipsoid):
    """In each scenario, the E of the part that is sold. All parts use the first factors."""

    constant = False

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    @property
    def width(self) -> int:
        return max(part.problem.error.width for part in self.parts.each)

    def factors_of(self, columns: Array) -> Array:
        found = [
            part.problem.error.factors_of(columns[part.owns(columns)] - part.start)
            for part in self.parts.each
            if part.problem.error.width
        ]
        return np.unique(np.concatenate(found))

    def pattern(self) -> tuple[Array, Array]:
        found = [(part.start, *part.problem.error.pattern()) for part in self.parts.each]
        rows = np.concatenate([start + i for start, i, _ in found])
        return rows, np.concatenate([j for _, _, j in found])

    def entries(self, points: Array, prices: Array, i: Array, j: Array) -> Array:
        found = np.zeros((len(points), len(i)), np.result_type(points, prices))
        for part, rows, own in self.parts.split(points):
            at = np.flatnonzero(part.owns(i))
            cells = np.ix_(rows, at)
            found[cells] = part.problem.error.entries(own, prices[cells], i[at] - part.start, j[at])
        return found

    def exposure(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        found = np.zeros((len(points), self.width))
        for part, at, given in self.parts.exposed(points, rows, None, columns, weights):
            found[at, : part.problem.error.width] = part.problem.error.exposure(*given)
        return found

    def exposure_and_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> tuple[Array, Array]:
        found = np.zeros((len(points), self.width))
        moves = np.zeros((*found.shape, points.shape[1]))
        for part, at, given in self.parts.exposed(points, rows, slopes, columns, weights):
            factors = np.arange(part.problem.error.width)
            exposure, own_moves = part.problem.error.exposure_and_slopes(*given)
            found[np.ix_(at, factors)] = exposure
            moves[np.ix_(at, factors, part.axes)] = own_moves
        return found, moves


@dataclass(frozen=True)
class BookExitCost:
    """In each scenario, the exit cost of the part that is sold. It is a `Penalty`."""

    parts: Parts

    def __call__(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        lost = np.zeros(len(points))
        for part, at, given in self.parts.exposed(points, rows, None, columns, weights):
            assert part.problem.exit_cost is not None
            lost[at] = part.problem.exit_cost(*given)
        return lost

    def slopes(self, points: Array, slopes: Array, columns: Array, weights: Array) -> Array:
        moves = np.zeros(points.shape)
        for part, at, given in self.parts.exposed(points, slopes[..., 0], slopes, columns, weights):
            assert part.problem.exit_cost is not None
            own, _, *rest = given
            moves[np.ix_(at, part.axes)] = part.problem.exit_cost.slopes(own, *rest)
        return moves
