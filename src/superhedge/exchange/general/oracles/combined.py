"""The oracle of a whole model."""

from collections.abc import Collection

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.general.model.families import Families, Least
from superhedge.exchange.general.model.family import Family
from superhedge.exchange.general.oracles.bounds import bound_on
from superhedge.exchange.general.oracles.exact import worst_point
from superhedge.exchange.general.oracles.searched import Searched
from superhedge.exchange.master.master import MasterResult
from superhedge.exchange.problem.bound import Certificate
from superhedge.exchange.problem.domain import spread
from superhedge.exchange.problem.slack import Decision, Worst
from superhedge.exchange.separation.oracle import Separation
from superhedge.exchange.settings import Settings


class Combined:
    """The `exact` families are solved as conic problems, and the others are `searched` in groups.

    With `certify_seconds`, a thorough search that finds nothing is followed by a certificate.
    """

    name = "the model"

    def __init__(self, families: Families, tolerance: float, certify_seconds: float | None) -> None:
        self.families, self.problem = families, families.problem
        self.tolerance, self.certify_seconds = tolerance, certify_seconds
        self.exact = [family for family in families.each if family.affine]
        groups: dict[tuple[int, bool], list[Family]] = {}
        for family in families.each:
            if not family.affine:
                narrowed = id(family.over) if family.over.sides else 0
                groups.setdefault((narrowed, family.is_hidden), []).append(family)
        self.searched = [Searched(families, members, tolerance) for members in groups.values()]

    def sample(self, count: int, without: Collection[int]) -> Array:
        """First cuts: about `count` for each family, but none for these numbers."""
        points = [group.sample(count) for group in self.searched]
        for family in self.exact:
            if family.number not in without:
                size = len(family.parameters)
                directions = spread(1 + min(count, 2 * size), max(size, 1))[:, :size] - 0.5
                ends = [family.over.conic.least(direction).point for direction in directions]
                points.append(self.families.points(family, np.array(ends)))
        return np.unique(np.vstack([np.empty((0, self.families.width)), *points]), axis=0)

    def values(self, points: Array, decision: Decision) -> Array:
        return decision.at(points)

    def disagreement(self, solved: MasterResult) -> None:
        """The master and the search read the same constraints."""

    def run(
        self, decision: Decision, hints: Array, settings: Settings, last: Separation | None = None
    ) -> Separation:
        (slack,) = decision.constraints
        assert isinstance(slack, Least)
        followed = last.points[last.slack < settings.followed] if last else hints[:0]
        exact = [worst_point(family, slack) for family in self.exact]
        searched = [group.run(slack, hints, settings, followed) for group in self.searched]
        bounds = [bound for _, bound in exact]
        points = np.vstack([hints[:0], *(x for x, _ in exact), *(x.points for x in searched)])
        values = np.concatenate([bounds, *(x.slack for x in searched)])
        settled = -settings.settled * self.tolerance
        if self.certify_seconds is None or not settings.thorough or (values < settled).any():
            return _separation(points, values, settings, None)
        seconds = self.certify_seconds
        bounded = list(zip(self.exact, bounds, strict=True))
        certificate = bound_on(slack, bounded, self.searched, points, self.tolerance, seconds)
        lower = certificate.slack < values.min(initial=np.inf)
        points = np.vstack([points, certificate.points[lower]])
        values = np.append(values, certificate.slack[lower])
        return _separation(points, values, settings, certificate)


def _separation(
    points: Array, slack: Array, settings: Settings, certificate: Certificate | None
) -> Separation:
    order = np.argsort(slack, kind="stable")
    points, slack = points[order], slack[order]
    worst = Worst(float(slack[0]), points[0]) if len(slack) else Worst(0.0, None)
    return Separation(
        points, slack, np.empty(0), worst, worst, settings.thorough, certificate=certificate
    )
