"""Step (S3): which cuts the next master gets."""

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import tuning
from superhedge.exchange.master import MasterResult
from superhedge.exchange.oracle import Violations
from superhedge.exchange.problem import Cuts


def binding(solved: MasterResult) -> Array:
    multipliers = solved.multipliers
    return solved.cuts.points[~(multipliers < tuning.HINT * multipliers.max(initial=0))]


def worth_keeping(solved: MasterResult, slack: Array, moved: bool, epsilon: float) -> Cuts:
    """Drop the slackest cuts of a convex master, but only while its value still moves."""
    multipliers, cuts = solved.multipliers, solved.cuts
    tight = np.count_nonzero(multipliers > tuning.BINDING * multipliers.max(initial=0))
    room = tuning.SPARE_CUTS + tuning.CUTS_PER_BINDING * min(
        tight, np.count_nonzero(solved.weights)
    )
    if len(slack) <= room or not moved or np.isnan(multipliers).any():
        return cuts
    keep = slack <= max(np.sort(slack)[room], tuning.NEARLY_TIGHT * epsilon)
    return Cuts(cuts.points[keep], cuts.finite)


def with_violated(cuts: Cuts, found: Violations, epsilon: float) -> Cuts:
    depth = -tuning.WORTH_A_CUT * epsilon
    due = Cuts(cuts.points, cuts.finite | (found.finite < depth))
    return with_points(due, found.points[found.slack < depth])


def with_points(cuts: Cuts, points: Array) -> Cuts:
    return Cuts(np.unique(np.vstack([cuts.points, points]), axis=0), cuts.finite)
