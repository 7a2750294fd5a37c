"""All of a model's constraints over a continuum, and their slack at one solution."""

from collections.abc import Iterator, Sequence

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.general.model.family import Family, conic_family, refuse_branches
from superhedge.exchange.general.model.sets import IndexSets
from superhedge.exchange.general.model.statements import Reading
from superhedge.exchange.master.constraints import STEP, least_eigenvalue
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.exchange.problem.problem import FiniteRows, Problem, Terms
from superhedge.exchange.problem.slack import Decision, Floor, Slack
from superhedge.modeling.enclosure import Hull
from superhedge.modeling.infinite import infinite_parameters


class Families:
    """`each` is by number. Without `conic`, all are read as any smooth function would be."""

    def __init__(self, reading: Reading, sets: IndexSets, conic: bool) -> None:
        self.each: list[Family] = []
        for number, statement in enumerate(reading.infinite):
            refuse_branches(statement)
            over = sets.of(infinite_parameters(*statement.entries.values()))
            found = conic_family(number, statement, over) if conic else None
            self.each.append(found or Family(number, statement, over))
        self.width = 1 + max((len(family.parameters) for family in self.each), default=0)
        axes = [[Axis(*ends) for ends in family.over.ranges.tolist()] for family in self.each]
        self.problem = problem_of(self.each, axes)

    def by_family(self, points: Array) -> Iterator[tuple[Family, Array]]:
        numbers = points[:, -1].real.astype(int)
        return ((self.each[k], np.flatnonzero(numbers == k)) for k in np.unique(numbers))

    def points(self, family: Family, values: Array) -> Array:
        """From a row of its parameters' values for each."""
        found = np.zeros((len(values), self.width))
        found[:, : values.shape[1]], found[:, -1] = values, family.number
        return found

    def decision(self, x: Array, level: float = 1.0) -> Decision:
        return Decision(x, [Least(self, self.problem, x, level)], np.empty(0))


def problem_of(families: Sequence[Family], axes: Sequence[list[Axis]]) -> Problem:
    """It has a box for each family, of these axes."""
    width = max(map(len, axes), default=0)
    boxes = [
        [*own, *[Axis(0, 0, dense=True)] * (width - len(own)), Axis(family.number, family.number)]
        for family, own in zip(families, axes, strict=True)
    ]
    names = [*(f"q{j}" for j in range(width)), "constraint"]
    return Problem(domain=Domain(names, boxes or [[Axis(0, 0)]]), finite=FiniteRows.none(0))


class Least(Slack):
    """The slack of whichever constraint a point is for. At a `level` of 0, `x` is a direction."""

    def __init__(self, families: Families, problem: Problem, x: Array, level: float) -> None:
        super().__init__(problem, x)
        self.families, self.level, self.columns = families, level, self.columns[:0]

    def given(
        self, points: Array, terms: Terms | None = None, columns: Array | None = None
    ) -> Array:
        slack = np.empty(len(points), points.dtype)
        for family, at in self.families.by_family(points):
            entries = family.entries(points[at], self.weights, self.level)
            slack[at] = least_eigenvalue(family.places, entries)
        return slack

    def floor(self, points: Array, hull: Hull) -> Floor | None:
        ((family, _),) = self.families.by_family(points)
        return family.floor(points, self.weights, self.level, hull)

    def with_slopes(self, points: Array) -> tuple[Array, Array]:
        slack = self.given(stepped(points)).reshape(points.shape)
        return slack[:, 0].real, slopes_from(slack)


def stepped(points: Array) -> Array:
    """Each point with a complex step in each coordinate."""
    return (points[:, None] + STEP * 1j * np.eye(points.shape[1])).reshape(-1, points.shape[1])


def slopes_from(values: Array) -> Array:
    """From values at `stepped` points. A slope that is not finite counts as zero."""
    return np.nan_to_num(values.imag / STEP, posinf=0, neginf=0)
