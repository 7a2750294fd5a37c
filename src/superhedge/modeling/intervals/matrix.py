"""Two lower bounds over each box on the least eigenvalue of a matrix of Taylor models."""

import itertools
from collections.abc import Mapping

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.intervals.eigenvalue import least_eigenvalue
from superhedge.modeling.intervals.interval import EPS, down, up
from superhedge.modeling.intervals.quadratic import Quadratic
from superhedge.modeling.intervals.taylor import MOST_BLAME

Entries = Mapping[tuple[int, int], Quadratic]  # of one triangle, with the whole diagonal
MOST_AXES = 10  # whose corners are visited
SKEW = 1e-9  # eigenvectors are checked to be so nearly orthonormal


def least_at_corners(entries: Entries) -> tuple[Array, Array]:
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


def schur_complement(entries: Entries) -> Quadratic:
    """A scalar that is third-order close to a least eigenvalue that is simple and near zero.

    In the eigenvectors of the centre the matrix is [a b'; b C]. If C is above diag(c), with c > 0,
    the least eigenvalue is no lower than both zero and a - sum(b^2 / c). Pass a bound on that
    through `from_complement`. Where there is no such c, the error is infinite.
    """
    constant, linear, square, error = _rotated(entries)
    size, width = constant.shape[1], linear.shape[1]
    ulps = 2 * (width + 2) ** 2 + 2 * size
    sloped = abs(linear).sum(axis=1)
    curved = abs(square).sum(axis=(1, 2)) + error
    moving = abs(constant) * (1 - np.eye(size)) + sloped + curved
    floors = down(np.einsum("nii->ni", constant)[:, 1:] - up(moving[:, 1:, 1:].sum(axis=2), ulps))
    is_apart = (floors > 1 / MOST_BLAME).all(axis=1)
    weights = up(1 / np.where(is_apart[:, None], floors, np.inf))
    # Each b is its linear part, give or take the rest.
    slopes, reach = linear[:, :, 1:, 0], sloped[:, 1:, 0]
    rest = abs(constant[:, 1:, 0]) + curved[:, 1:, 0]
    coupling = np.einsum("nik,njk,nk->nij", slopes, slopes, weights)
    coupling = (coupling + coupling.swapaxes(1, 2)) / 2
    rounding = (size + 4) * EPS * ((weights * reach**2).sum(axis=1) + curved[:, 0, 0])
    lost = error[:, 0, 0] + (weights * rest * (2 * reach + rest)).sum(axis=1) + rounding
    return Quadratic(
        constant[:, 0, 0],
        linear[:, :, 0, 0],
        square[:, :, :, 0, 0] - coupling,
        np.where(is_apart & (lost < MOST_BLAME), up(lost, ulps), np.inf),
        np.zeros_like(entries[0, 0].blame),
    )


def from_complement(bound: Array) -> Array:
    """A bound on the least eigenvalue, from one on the `schur_complement`."""
    return down(np.minimum(bound, 0.0) * (1 + 2 * SKEW))


def _rotated(entries: Entries) -> tuple[Array, Array, Array, Array]:
    """The constant, linear and square coefficients of V'MV, and its error, as matrices."""
    constant = _matrices({place: x.constant for place, x in entries.items()})
    linear = _matrices({place: x.linear for place, x in entries.items()})
    square = _matrices({place: x.square for place, x in entries.items()})
    size = constant.shape[1]
    rounding = 2 * (size + 2) * EPS
    error = _matrices({place: x.error + rounding * x.size for place, x in entries.items()})
    vectors = np.linalg.eigh(constant)[1]
    skew = abs(vectors.swapaxes(1, 2) @ vectors - np.eye(size)).sum(axis=2).max(axis=1)
    error[~(skew + size * rounding < SKEW)] = np.inf
    return (
        _congruent(constant, vectors),
        _congruent(linear, vectors[:, None]),
        _congruent(square, vectors[:, None, None]),
        up(_congruent(error, abs(vectors)), 2 * size + 4),
    )


def _congruent(matrices: Array, vectors: Array) -> Array:
    return vectors.swapaxes(-1, -2) @ matrices @ vectors


def _matrices(entries: Mapping[tuple[int, int], Array]) -> Array:
    size = max(entries)[0] + 1
    found = np.zeros((*entries[0, 0].shape, size, size))
    for (i, j), entry in entries.items():
        found[..., i, j] = found[..., j, i] = entry
    return found


def corner_count(width: int) -> int:
    return len(_corners(width))


def _corners(width: int) -> Array:
    if width > MOST_AXES:
        return np.zeros((1, width))
    return np.array(list(itertools.product((-1.0, 1.0), repeat=width)))
