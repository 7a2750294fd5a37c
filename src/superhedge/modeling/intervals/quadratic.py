"""Lower bounds on Taylor models over their boxes."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.intervals.eigenvalue import least_eigenvalue
from superhedge.modeling.intervals.interval import EPS, down, up
from superhedge.modeling.intervals.taylor import MOST_BLAME, Taylor

NEWTON_STEPS = 3  # each can change which faces the least point lies on


@dataclass(frozen=True)
class Quadratic:
    """constant + linear's + s' square s, within `error`, for s in [-1, 1]. A row for each box.

    The coefficients are finite. Where nothing is known they are zero, and the error is infinite.
    """

    constant: Array
    linear: Array
    square: Array
    error: Array
    blame: Array

    @classmethod
    def of(cls, model: Taylor, count: int, width: int) -> "Quadratic":
        linear, blame = np.zeros((2, count, width))
        square = np.zeros((count, width, width))
        for axes, x in model.terms.items():
            if len(axes) == 1:
                linear[:, axes[0]] = x
            else:
                square[:, axes[0], axes[1]] += x / 2
                square[:, axes[1], axes[0]] += x / 2
        for axis, x in model.blame.items():
            blame[:, axis] = np.fmin(x, MOST_BLAME)
        is_known = np.broadcast_to(model.size + model.error < MOST_BLAME, count)
        linear[~is_known] = square[~is_known] = 0
        error = np.where(is_known, up(model.error), np.inf)
        return cls(np.where(is_known, model.constant, 0.0), linear, square, error, blame)

    def __getitem__(self, rows: Array) -> "Quadratic":
        return Quadratic(*(part[rows] for part in vars(self).values()))

    @property
    def size(self) -> Array:
        return abs(self.constant) + abs(self.linear).sum(axis=1) + abs(self.square).sum(axis=(1, 2))

    @property
    def diagonal(self) -> Array:
        return np.einsum("nii->ni", self.square)

    @property
    def rounding(self) -> Array:
        """More than is lost in a few evaluations of it and its slopes, with sums along one axis."""
        return 16 * (self.linear.shape[1] + 2) * EPS * self.size

    def plus(self, weight: Array, other: "Quadratic") -> "Quadratic":
        rounding = 2 * EPS * (self.size + abs(weight) * other.size)
        carried = np.where(weight == 0, 0.0, abs(weight) * other.error)
        return Quadratic(
            self.constant + weight * other.constant,
            self.linear + weight[:, None] * other.linear,
            self.square + weight[:, None, None] * other.square,
            up(self.error + carried + rounding, 4),
            self.blame + abs(weight)[:, None] * other.blame,
        )

    def at(self, s: Array) -> Array:
        return self.constant + ((self.linear + _times(self.square, s)) * s).sum(axis=1)

    def slopes(self, s: Array) -> Array:
        return self.linear + 2 * _times(self.square, s)

    def least(self, enough: float) -> tuple[Array, Array]:
        """A lower bound, and a low point. Less work is spent on a bound that is high `enough`."""
        width = self.linear.shape[1]
        margin = up(self.error + self.rounding)
        reduced, faces = self._on_faces()
        point = least_of_parabolas(reduced.linear, reduced.diagonal)
        crossed = abs(reduced.square * (1 - np.eye(width))).sum(axis=2).sum(axis=1)
        parabolas = (reduced.linear + reduced.diagonal * point) * point
        bound = reduced.constant + parabolas.sum(axis=1) - crossed
        rows = np.flatnonzero((bound - margin < enough) & (crossed > 0.1 * margin))
        if len(rows):
            convex, point[rows] = reduced[rows]._convex_bound(point[rows])
            bound[rows] = np.fmax(bound[rows], convex)
        return np.fmax(down(bound - margin), -np.inf), np.where(faces == 0, point, faces)

    def _on_faces(self) -> tuple["Quadratic", Array]:
        """Along an axis on which it is monotone it is least at one face, and is fixed there."""
        is_monotone = abs(self.linear) > 2 * abs(self.square).sum(axis=2)
        faces = -np.sign(self.linear) * is_monotone
        free = ~is_monotone
        square = self.square * free[:, :, None] * free[:, None, :]
        linear = self.slopes(faces) * free
        return Quadratic(self.at(faces), linear, square, self.error, self.blame), faces

    def _convex_bound(self, start: Array) -> tuple[Array, Array]:
        """Adding a multiple of s's - 1 on each axis lowers it and makes it convex.

        It then lies above its tangent plane at any point, so the point need not be exact.
        """
        is_curved = self.square.any(axis=2)
        shift = np.maximum(-least_eigenvalue(self.square), 0.0)[:, None] * is_curved
        square = self.square + shift[:, :, None] * np.eye(start.shape[1])
        convex = Quadratic(self.constant - shift.sum(axis=1), self.linear, square, shift, shift)
        point = convex._descend(start)
        slopes = convex.slopes(point)
        fall = (abs(slopes) + slopes * point).sum(axis=1)
        return convex.at(point) - fall - convex.rounding, point

    def _descend(self, point: Array) -> Array:
        """Projected Newton steps on a convex quadratic, each followed by a sweep of the axes."""
        identity = np.eye(point.shape[1])
        ridge = 1e-12 * abs(self.square).max(axis=(1, 2), keepdims=True) + 1 / MOST_BLAME
        for _ in range(NEWTON_STEPS):
            slopes = self.slopes(point)
            free = (abs(point) < 1) | (slopes * point > 0)
            matrix = 2 * self.square * free[:, :, None] * free[:, None, :] + ridge * identity
            step = np.linalg.solve(matrix, (slopes * free)[:, :, None])[:, :, 0]
            trial = (point - step).clip(-1, 1)
            point = np.where((self.at(trial) < self.at(point))[:, None], trial, point)
            for axis in range(point.shape[1]):
                point[:, axis] = 0
                slope = self.linear[:, axis] + 2 * (self.square[:, axis] * point).sum(axis=1)
                point[:, axis] = least_of_parabolas(slope, self.square[:, axis, axis])
        return point


def least_of_parabolas(slope: Array, bend: Array) -> Array:
    """Where slope * s + bend * s^2 is least on [-1, 1]."""
    is_inside = abs(slope) <= 2 * bend
    vertex = -slope / np.where(bend > 0, 2 * bend, 1.0)
    return np.where(is_inside, vertex, np.where(slope > 0, -1.0, 1.0))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)
