"""Separation by the engine's search, for families that share a set or need no more than a box."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Var

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.general.boxes import MOST_DIMENSIONS, grid_axes
from superhedge.exchange.general.model.families import (
    Families,
    Least,
    problem_of,
    slopes_from,
    stepped,
)
from superhedge.exchange.general.model.family import ConicFamily, Family
from superhedge.exchange.general.model.sets import IndexSet
from superhedge.exchange.general.nsdp import Nsdp
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.exchange.problem.landmarks import landmarks
from superhedge.exchange.problem.region import Region
from superhedge.exchange.problem.slack import Decision, Slack
from superhedge.exchange.separation.grid import Grid
from superhedge.exchange.separation.oracle import Separation
from superhedge.exchange.separation.search import Search
from superhedge.exchange.separation.violation import LocalSolver
from superhedge.exchange.settings import Settings
from superhedge.modeling.nlp.bridge import IpoptResult


class Searched(LocalSolver):
    """Its `members` have a box each. Its own points are only as wide as they need."""

    path = Path("the model")

    def __init__(self, families: Families, members: list[Family], tolerance: float) -> None:
        self.families, self.members, self._over = families, members, members[0].over
        self._axes = [_axes(family.over, family.name) for family in members]
        self.problem = problem_of(members, self._axes)
        domain = self.problem.domain
        self.region = _region(self._over, domain) if self._over.sides else None
        self._nsdp = functools.cache(lambda size: Nsdp(domain, size, 1, self._over.constraints_on))
        self._landmarks: dict[int, Array] = {}
        try:
            self.search = Search(self, tolerance, density=1)
        except InputError:
            raise InputError(self._over.empty(proved=False)) from None

    def sample(self, count: int) -> Array:
        return self.widened(self.search.scan().sample(count))

    def run(self, slack: Least, hints: Array, settings: Settings, last: Array) -> Separation:
        """`last` are the minima of the round before that were nearly violated."""
        hints = self.narrowed(np.vstack([hints, last]) if self.region else hints)
        if settings.thorough:
            marks = [self._marks(box, slack.weights) for box in range(len(self.members))]
            hints = np.vstack([hints, *marks])
        found = self.search.run(self.decision(slack), hints, settings)
        return replace(found, points=self.widened(found.points))

    def decision(self, slack: Least) -> Decision:
        own = Least(self.families, self.problem, slack.weights, slack.level)
        return Decision(np.empty(0), [own], np.empty(0))  # It has no finite rows to weigh.

    def narrowed(self, points: Array) -> Array:
        """Those of its members, as its own."""
        points = points[np.isin(points[:, -1], [family.number for family in self.members])]
        return np.hstack([points[:, : len(self.problem.domain.names) - 1], points[:, -1:]])

    def widened(self, points: Array) -> Array:
        padding = np.zeros((len(points), self.families.width - points.shape[1]))
        return np.hstack([points[:, :-1], padding, points[:, -1:]])

    def descend(self, slack: Slack, box: int, unit: Array, steps: int) -> IpoptResult:
        assert isinstance(slack, Least)
        family = self.members[box]
        i, j = np.transpose(family.places)

        def entries(points: Array) -> tuple[Array, Array]:
            found = family.entries(stepped(points), slack.weights, slack.level)
            lower = np.zeros(
                (len(points), points.shape[1], (i.max() + 1) * (i.max() + 2) // 2), complex
            )
            lower[..., i * (i + 1) // 2 + j] = found.T.reshape(*lower.shape[:2], -1)
            return lower[:, 0].real, slopes_from(lower).swapaxes(1, 2)

        end = self._nsdp(int(i.max()) + 1).solve(entries, box, unit, {"max_iter": steps})
        # Ipopt has no model of its own that could disagree, but beside a pole its value does.
        reached = np.nan_to_num(end.unknowns[None, : len(unit)]).clip(0, 1)
        return replace(end, objective=float(slack(self.problem.domain.points(box, reached))[0]))

    def _marks(self, box: int, x: Array) -> Array:
        """Where a narrow spike could lie. Only in a conic family is that the same for every x."""
        family, axes = self.members[box], self._axes[box]
        if box not in self._landmarks or not isinstance(family, ConicFamily):
            found = np.empty((0, 0))
            if axes:
                found = landmarks(lambda points: family.arguments(points, x), axes)
            self._landmarks[box] = self.narrowed(self.families.points(family, found))
        return self._landmarks[box]


def require_a_point(over: IndexSet) -> None:
    """Raise `InputError` if this set, over which no constraint is searched, is empty."""
    if over.conic.is_whole:
        return
    axes = _axes(over, over.sides[0].name)
    domain = Domain([x.name for x in over.parameters], [axes])
    if not Grid(domain, 0, 1, _region(over, domain)).valid.any():
        raise InputError(over.empty(proved=False))


def _axes(over: IndexSet, name: str) -> list[Axis]:
    if len(over.parameters) > MOST_DIMENSIONS:
        raise InputError(
            f"{name} has over {MOST_DIMENSIONS} infinite parameters, with those that an "
            "InfiniteDomain ties to them. More are allowed only in an inequality that is affine in "
            "them, over a set of linear, convex quadratic or norm constraints"
        )
    return grid_axes(over.tight_ranges().tolist(), None) if over.parameters else []


def _region(over: IndexSet, domain: Domain) -> Region:
    model = ConcreteModel()
    model.point, model.sides = Var(range(len(domain.names))), ConstraintList()
    point: list[Any] = list(model.point.values())
    return Region(domain, [model.sides.add(x) for x in over.constraints_on(point)], point)
