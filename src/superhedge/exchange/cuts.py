"""Step (S3): which cuts the next master gets."""

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.master.master import MasterResult
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.separation.oracle import Separation
from superhedge.exchange.settings import Settings


def binding(solved: MasterResult, settings: Settings) -> Array:
    multipliers = solved.multipliers
    return solved.cuts.points[~(multipliers < settings.nearly_binding * multipliers.max(initial=0))]


def worth_keeping(
    solved: MasterResult, slack: Array, families: Array, epsilon: float, settings: Settings
) -> Cuts:
    """Without the slackest cuts, if the master is convex and so has multipliers.

    A family that does not bind keeps some, or nothing would hold the variables that only it reads.
    """
    multipliers, cuts = solved.multipliers, solved.cuts
    tight = np.count_nonzero(multipliers > settings.binding * multipliers.max(initial=0))
    room = settings.spare_cuts + 2 * min(tight, np.count_nonzero(solved.weights))
    if len(slack) <= room or np.isnan(multipliers).any():
        return cuts
    keep = slack <= max(np.sort(slack)[room], settings.nearly_tight * epsilon)
    for family in np.unique(families):
        own = np.flatnonzero(families == family)
        keep[own[np.argsort(slack[own])[: settings.family_cuts]]] = True
    return Cuts(cuts.points[keep], cuts.finite)


def with_violated(cuts: Cuts, found: Separation, epsilon: float, settings: Settings) -> Cuts:
    depth = -settings.worth_a_cut * epsilon
    points, rows = found.points[found.slack < depth], found.finite < depth
    if settings.worst_only:
        points, rows = points[:1], rows & (found.finite == found.finite.min(initial=0))
        rows &= np.cumsum(rows) == 1
    return Cuts(np.unique(np.vstack([cuts.points, points]), axis=0), cuts.finite | rows)
