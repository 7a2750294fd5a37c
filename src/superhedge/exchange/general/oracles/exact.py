"""Separation of a constraint that is affine in its parameters, over a conic set."""

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.general.model.families import Least
from superhedge.exchange.general.model.family import Family


def worst_point(family: Family, slack: Least) -> tuple[Array, float]:
    """A point of least slack, and a lower bound on that slack which is tight up to rounding."""
    conic, families = family.over.conic, slack.families
    count = len(conic.middle)
    values, slopes = slack.with_slopes(families.points(family, conic.middle[None]))
    slopes = slopes[0, :count]
    lowest = conic.least(slopes)
    point = families.points(family, lowest.point[None])
    bound = values[0] + (lowest.bound - slopes @ conic.middle)
    return point[0], float(np.minimum(bound, slack(point)[0]))
