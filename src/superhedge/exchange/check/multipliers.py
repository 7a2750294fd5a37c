"""Multipliers for a set's inequalities.

Inside the set, the slack is at least the slack plus any nonnegative multiples of the inequalities.
So a poor choice here weakens a bound, but cannot make it false.
"""

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.intervals.quadratic import Quadratic, least_of_parabolas

OCTAVES = 24  # on either side of the ratio of the slopes, in which a multiplier is sought
BISECTIONS = 40
LARGEST = 1e50  # multiplier, so that nothing overflows
ACTIVE = 1e-5  # of the ranges; a minimum so near an edge lies on it


def by_ascent(slack: Quadratic, inequalities: list[Quadratic], usable: Array) -> Array:
    """For each box, those that raise the bound most, one at a time and without the cross terms."""
    found = np.zeros(usable.shape)
    linear, diagonal = slack.linear.copy(), slack.diagonal.copy()
    for _ in range(min(len(inequalities), 2)):
        for k, inequality in enumerate(inequalities):
            rows = np.flatnonzero(usable[:, k])
            if not len(rows):
                continue
            one = inequality[rows]
            rest = linear[rows] - found[rows, k, None] * one.linear
            bend = diagonal[rows] - found[rows, k, None] * one.diagonal
            found[rows, k] = _best(rest, bend, one)
            linear[rows] = rest + found[rows, k, None] * one.linear
            diagonal[rows] = bend + found[rows, k, None] * one.diagonal
    return found


def _best(linear: Array, diagonal: Array, inequality: Quadratic) -> Array:
    """The bound rises with the multiplier for as long as its least point breaks the inequality."""
    slopes, bends = inequality.linear, inequality.diagonal.copy()
    level = inequality.constant - inequality.error

    def is_too_small(multiplier: Array) -> Array:
        weight = multiplier[:, None]
        point = least_of_parabolas(linear + weight * slopes, diagonal + weight * bends)
        return level + np.einsum("ni,ni->n", slopes + bends * point, point) > 0

    ratio = (abs(linear) + abs(diagonal)).sum(axis=1) / (abs(slopes) + abs(bends)).sum(axis=1)
    found = np.nan_to_num(ratio, posinf=0.0)
    octaves = OCTAVES / 2
    for _ in range(BISECTIONS):
        found = found * np.where(is_too_small(found), 2**octaves, 2**-octaves)
        octaves /= 2
    return np.minimum(found, LARGEST) * is_too_small(0 * found)


def at_minimum(slopes: Array, normals: Array, levels: Array, unit: Array) -> Array:
    """Those of the optimality conditions at a point, which is at `unit` in the unit box.

    `slopes` are the slack's there. `levels` and the rows of `normals` are the inequalities' values
    and slopes.
    """
    from scipy.optimize import nnls  # SciPy is slow to import

    found = np.zeros(len(levels))
    active = np.flatnonzero(levels >= -ACTIVE * abs(normals).sum(axis=1))
    if len(active):
        faces = np.eye(len(unit))
        columns = np.vstack([normals[active], -faces[unit < ACTIVE], faces[unit > 1 - ACTIVE]])
        try:
            found[active] = nnls(columns.T, -slopes)[0][: len(active)]
        except (RuntimeError, ValueError):  # it did not converge, or a slope is not finite
            return found
    return np.fmin(found, LARGEST)
