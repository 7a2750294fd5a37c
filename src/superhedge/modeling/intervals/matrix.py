"""A lower bound over each box on the least eigenvalue of a matrix of Taylor models."""

import itertools
from collections.abc import Mapping

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.intervals.eigenvalue import least_eigenvalue
from superhedge.modeling.intervals.interval import EPS, down, up
from superhedge.modeling.intervals.quadratic import Quadratic

Entries = Mapping[tuple[int, int], Quadratic]  # of one triangle, with the whole diagonal
MOST_AXES = 10  # whose corners are visited


def least_over_boxes(entries: Entries) -> tuple[Array, Array]:
    """The bound, and the corner at which it is met.

    Without its squares the matrix is affine along each axis. The least eigenvalue is then concave
    along each, and so is least at a corner. What is left out is no lower than a diagonal matrix,
    by Gershgorin's theorem.
    """
    count, width = entries[0, 0].linear.shape
    size = max(entries)[0] + 1
    corners = _corners(width)
    pairs = corners[:, :, None] * corners[:, None, :] * (1 - np.eye(width))
    matrices = np.zeros((count, len(corners), size, size))
    bends = np.zeros((count, size, width))
    doubt = np.zeros((count, size))
    for (i, j), entry in entries.items():
        crossed = entry.square.reshape(count, -1) @ pairs.reshape(len(corners), -1).T
        values = entry.constant[:, None] + entry.linear @ corners.T + crossed
        matrices[:, :, i, j] = matrices[:, :, j, i] = values
        error = entry.error + 4 * (width + size + 2) ** 2 * EPS * entry.size
        if width > MOST_AXES:
            error = error + entry.size - abs(entry.constant)
        for row in {i, j}:
            doubt[:, row] += error
            bends[:, row] += entry.diagonal if i == j else -abs(entry.diagonal)
    lowering = up(doubt - np.minimum(bends, 0.0).sum(axis=2), size + width + 2)
    is_known = np.isfinite(lowering).all(axis=1)
    lowering[~is_known] = 0
    rows = np.arange(size)
    matrices[:, :, rows, rows] = down(matrices[:, :, rows, rows] - lowering[:, None])
    bounds = least_eigenvalue(matrices)
    least = np.where(is_known, bounds.min(axis=1), -np.inf)
    return np.fmax(least, -np.inf), corners[bounds.argmin(axis=1)]


def along_least_vector(entries: Entries) -> Quadratic:
    """v'Mv, where v belongs to the least eigenvalue at the centre. It has that one's slopes."""
    size = max(entries)[0] + 1
    first = entries[0, 0]
    centres = np.zeros((len(first.constant), size, size))
    for (i, j), entry in entries.items():
        centres[:, i, j] = centres[:, j, i] = entry.constant
    vector = np.linalg.eigh(centres)[1][:, :, 0]
    found = Quadratic(*(np.zeros_like(part) for part in vars(first).values()))
    for (i, j), entry in entries.items():
        found = found.plus(len({i, j}) * vector[:, i] * vector[:, j], entry)
    return found


def corner_count(width: int) -> int:
    return len(_corners(width))


def _corners(width: int) -> Array:
    if width > MOST_AXES:
        return np.zeros((1, width))
    return np.array(list(itertools.product((-1.0, 1.0), repeat=width)))
