"""Where a formula may have a feature that is narrower than any grid.

A spike such as exp(-(k (q - c))^2) is flat at every grid point, but its argument is not. So the
search also starts from the zeros and extrema of every function's argument.
"""

from collections.abc import Callable, Sequence

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Axis, grid_minima

MOST = 8  # places of each kind for one argument
STEPS = 60  # of a compass search


def landmarks(arguments: Callable[[Array], Array], axes: Sequence[Axis]) -> Array:
    """`arguments` gives a row for each argument, with a column for each point."""
    low, high, counts = np.array([(x.low, x.high, x.points) for x in axes], float).T

    def aims(points: Array) -> Array:
        found = arguments(points)
        return np.nan_to_num(np.vstack([found, -found, abs(found)]), nan=np.inf)

    lines = [np.linspace(x.low, x.high, x.points) for x in axes]
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    points, starts = grid.reshape(-1, len(axes)), []
    for aim, values in enumerate(aims(points)):
        lowest = np.flatnonzero(grid_minima(values.reshape(1, *grid.shape[:-1])))
        starts += [(aim, k) for k in lowest[np.argsort(values[lowest])[:MOST]]]
    if not starts:
        return points[:0]
    which, at = np.transpose(starts)
    points, each, size = points[at], np.arange(len(at)), np.ones((len(at), 1, 1))
    moves = np.vstack([0 * low, *(sign * np.diag((high - low) / counts) for sign in (1, -1))])
    for _ in range(STEPS):
        tried = np.clip(points[:, None] + size * moves, low, high)
        # Most searches try the same points, and every argument is evaluated at each.
        distinct, where = np.unique(tried.reshape(-1, len(axes)), axis=0, return_inverse=True)
        best = aims(distinct)[which[:, None], where.reshape(tried.shape[:2])].argmin(axis=1)
        points = tried[each, best]
        size[best == 0] /= 4
        if size.max() < 1e-8:
            break
    return np.unique(points, axis=0)
