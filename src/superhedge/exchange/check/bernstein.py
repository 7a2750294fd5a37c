"""Branch and bound on a polynomial in Bernstein form, which lies above its least coefficient."""

import functools
from dataclasses import dataclass
from math import comb

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check.chebyshev import along, bernstein_basis


@dataclass(frozen=True)
class Minimum:
    """`bound` holds on the whole cube. `point` is where the floor is, or may be, not met."""

    bound: float
    point: Array | None = None
    exhausted: bool = False


def evaluate(coefficients: Array, points: Array) -> Array:
    values = bernstein_basis(len(coefficients), points[:, 0]) @ coefficients.reshape(
        len(coefficients), -1
    )
    for axis, count in enumerate(coefficients.shape[1:], 1):
        basis = bernstein_basis(count, points[:, axis])
        values = (basis[:, None] @ values.reshape(len(points), count, -1))[:, 0]
    return values[:, 0]


@functools.cache
def _halves(count: int) -> tuple[Array, Array]:
    """De Casteljau's subdivision, as matrices."""
    left = np.array([[comb(i, j) / 2**i for j in range(count)] for i in range(count)])
    return left, left[::-1, ::-1].copy()


def clears(coefficients: Array, floor: float, most_boxes: int) -> Minimum:
    """Whether the polynomial stays at or above `floor` on the unit cube. Lower halves go first."""
    ends = np.array([[0.0] * coefficients.ndim, [1.0] * coefficients.ndim])
    stack, bound = [(float(coefficients.min()), coefficients, ends)], np.inf
    for _ in range(most_boxes):
        while stack and stack[-1][0] >= floor:
            bound = min(bound, stack.pop()[0])
        if not stack:
            return Minimum(bound)
        _, c, ends = stack.pop()
        c, bends = _on_lowest_faces(c, ends)
        corners = c[tuple(slice(None, None, max(count - 1, 1)) for count in c.shape)]
        if corners.min() < floor:
            corner = np.unravel_index(corners.argmin(), corners.shape)
            return Minimum(-np.inf, np.where(corner, ends[1], ends[0]))
        axis, halves = int(bends.argmax()), []
        for side, matrix in enumerate(_halves(c.shape[axis])):
            half, part = along(matrix, c, axis), ends.copy()
            part[1 - side, axis] = ends[:, axis].mean()
            halves.append((float(half.min()), half, part))
        stack += sorted(halves, key=lambda one: -one[0])
    return Minimum(-np.inf, ends.mean(axis=0), exhausted=True)


def _on_lowest_faces(c: Array, ends: Array) -> tuple[Array, Array]:
    """Fix each monotone axis at its lower end, in `ends` too. Also gives how each axis bends."""
    bends = np.full(c.ndim, -1.0)
    for axis in np.argsort(c.shape, kind="stable").tolist():
        if c.shape[axis] == 1:
            continue
        steps = np.diff(c, axis=axis)
        rises, falls = steps.min() >= 0, steps.max() <= 0
        if rises or falls:
            c, ends[:, axis] = c.take([0 if rises else -1], axis), ends[0 if rises else 1, axis]
        else:
            bends[axis] = abs(np.diff(steps, axis=axis)).max(initial=0) * c.shape[axis]
    return c, bends
