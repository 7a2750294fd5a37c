"""Interpolation on a tensor grid of Chebyshev's extreme points in [0, 1], and its error."""

import functools
from math import comb

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from superhedge.arrays import Array

SAFETY = 2.0  # on the last coefficient, which is itself above the error where they fall fast
UNRESOLVED = 30.0  # in its place where they do not: the nodes may see only the edge of a feature
RESOLVED = 0.7  # the longest step between nodes, as a share of their distance from a kink
FALLING = 0.3  # the most that the tail may keep over two degrees


@functools.cache
def nodes(count: int) -> Array:
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


@functools.cache
def to_chebyshev(count: int) -> Array:
    return np.linalg.inv(chebvander(2 * nodes(count) - 1, count - 1))


def interpolation(count: int, x: Array) -> Array:
    """The matrix that takes values at the nodes to those at `x`."""
    return np.asarray(chebvander(2 * x - 1, count - 1) @ to_chebyshev(count))


def bernstein_basis(count: int, x: Array) -> Array:
    k = np.arange(count)
    return [comb(count - 1, i) for i in k] * x[:, None] ** k * (1 - x[:, None]) ** k[::-1]


@functools.cache
def _to_bernstein(count: int) -> Array:
    return np.linalg.inv(bernstein_basis(count, nodes(count)))


def along(matrix: Array, values: Array, axis: int) -> Array:
    shape = values.shape
    stacked = values.reshape(-1, shape[axis], int(np.prod(shape[axis + 1 :])))
    product = stacked[..., 0] @ matrix.T if stacked.shape[2] == 1 else matrix @ stacked
    return product.reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])


def to_bernstein(values: Array) -> Array:
    for axis, count in enumerate(values.shape):
        values = along(_to_bernstein(count), values, axis) if count > 1 else values
    return values


def errors(values: Array, noise: float) -> Array:
    """For each axis, an estimate of the most that interpolation along it is off."""
    found = np.zeros(values.ndim)
    for axis, count in enumerate(values.shape):
        if count == 1:
            continue
        others = tuple(j for j in range(values.ndim) if j != axis)
        sizes = abs(along(to_chebyshev(count), values, axis)).max(axis=others)
        if count < 5:
            found[axis] = SAFETY * sizes[-1]
            continue
        # Symmetry can make every other coefficient vanish.
        last = max(sizes[-1], sizes[-2] * min(1.0, sizes[-2] / max(sizes[-3], 1e-300)))
        flat = last > noise and sizes[-2:].sum() > FALLING * sizes[-4:-2].sum()
        found[axis] = (UNRESOLVED if flat else SAFETY) * last
    return found


def errors_at_kinks(functions: Array, places: Array) -> Array:
    """The same for a sum of functions, on the lines where nodes may miss a kink. Nothing cancels.

    The first axis lists the functions. `places` are complex, and zero at a function's kink.
    """
    found, distance = np.zeros(functions.ndim - 1), abs(places)
    for axis, count in enumerate(functions.shape[1:]):
        z, far = (np.moveaxis(x, 1 + axis, 1) for x in (places, distance))
        steps = abs(np.diff(z, axis=1)) >= RESOLVED * np.minimum(far[:, 1:], far[:, :-1])
        coarse = np.asarray(steps.any(axis=1))
        if len(rough := np.flatnonzero(coarse.any(axis=tuple(range(1, coarse.ndim))))):
            sizes = abs(along(to_chebyshev(count), functions[rough], 1 + axis))
            last = np.moveaxis(sizes, 1 + axis, 0)[-2 if count >= 5 else -1 :].sum(axis=0)
            # For |x - k| with any k, this factor makes the estimate a bound.
            factor = max((count - 3) ** 2, SAFETY)
            found[axis] = factor * (last * coarse[rough]).reshape(len(rough), -1).max(axis=1).sum()
    return found
