"""The three kinds of cone, as a barrier method needs them.

An object stands for `count` cones of one size, whose entries follow one another in a vector.
A matrix is packed as its lower triangle, with the entries off the diagonal times sqrt(2).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array

Limits = tuple[float, float]


@dataclass(frozen=True)
class Frame:
    """Nesterov and Todd's coordinates, in which a slack and its dual are the same `point`."""

    point: Array
    inverse: Array
    forward: Callable[[Array], Array]  # takes columns of slacks into the frame
    back: Callable[[Array], Array]  # takes a dual out of it
    shrinkage: Callable[[Array], float]  # the largest share of `point` that a step takes away


class Orthant:
    """Numbers that are not negative."""

    def __init__(self, count: int) -> None:
        self.identity = np.ones(count)

    def least(self, slack: Array) -> Array:
        """For each entry, the least eigenvalue of its cone."""
        return slack

    def log_det(self, slack: Array) -> float:
        """Minus infinity unless the slack is strictly inside."""
        return float(np.log(slack).sum()) if slack.min() > 0 else -np.inf

    def frame(self, slack: Array, dual: Array, limits: Limits) -> Frame:
        """The dual is first moved so that its products with the slack are within `limits`."""
        point = np.sqrt(np.clip(slack * dual, *limits))
        scale = point / slack
        return Frame(
            point,
            1 / point,
            lambda columns: scale[:, None] * columns,
            lambda scaled: scale * scaled,
            lambda step: float(-(step / point).min()),
        )


class Semidefinite:
    """Positive semidefinite matrices."""

    def __init__(self, count: int, size: int) -> None:
        self.count = count
        self._rows, self._columns = np.tril_indices(size)
        self.weights = np.where(self._rows == self._columns, 1.0, np.sqrt(2))
        self._place = np.zeros((size, size), int)
        self._place[self._rows, self._columns] = np.arange(len(self.weights))
        self._place = np.maximum(self._place, self._place.T)
        self._eye = np.eye(size)
        self.identity = np.tile(self._packed(self._eye), count)

    def _packed(self, matrices: Array) -> Array:
        return matrices[..., self._rows, self._columns] * self.weights

    def members(self, packed: Array) -> Array:
        """The matrices, along the last three axes."""
        each = packed.reshape(*packed.shape[:-1], self.count, -1)
        return (each / self.weights)[..., self._place]

    def least(self, slack: Array) -> Array:
        return np.linalg.eigvalsh(self.members(slack))[:, 0].repeat(len(self.weights))

    def log_det(self, slack: Array) -> float:
        try:
            factor = np.linalg.cholesky(self.members(slack))
        except np.linalg.LinAlgError:
            return -np.inf
        return 2 * float(np.log(factor.diagonal(0, 1, 2)).sum())

    def frame(self, slack: Array, dual: Array, limits: Limits) -> Frame:
        upper = np.linalg.cholesky(self.members(slack)).swapaxes(1, 2)
        products, axes = np.linalg.eigh(upper @ self.members(dual) @ upper.swapaxes(1, 2))
        diagonal = np.sqrt(np.clip(products, *limits))[:, None, :]
        root = np.sqrt(diagonal)
        right = np.linalg.solve(upper, axes) * root
        left = right.swapaxes(1, 2).copy()

        def forward(columns: Array) -> Array:
            used = np.flatnonzero(columns.any(axis=0))
            scaled = np.zeros_like(columns)
            if len(used):
                matrices = left @ self.members(columns.T[used]) @ right
                scaled[:, used] = self._packed(matrices).reshape(len(used), -1).T
            return scaled

        def shrinkage(step: Array) -> float:
            shares = self.members(step) / root / root.swapaxes(1, 2)
            return float(-np.linalg.eigvalsh(shares).min())

        return Frame(
            self._packed(self._eye * diagonal).ravel(),
            self._packed(self._eye / diagonal).ravel(),
            forward,
            lambda scaled: self._packed(right @ self.members(scaled) @ left).ravel(),
            shrinkage,
        )


class SecondOrder:
    """Vectors whose first entry is at least the norm of the rest.

    Each has two eigenvalues: the first entry, plus and minus that norm.
    """

    def __init__(self, count: int, size: int) -> None:
        self.count = count
        self.weights = np.ones(size)
        self.identity = np.tile(np.eye(1, size)[0], count)

    def members(self, packed: Array) -> Array:
        return packed.reshape(self.count, -1)

    def _eigenvalues(self, packed: Array) -> Array:
        vectors = self.members(packed)
        norms = np.linalg.norm(vectors[:, 1:], axis=1)
        return np.array([vectors[:, 0] + norms, vectors[:, 0] - norms])

    def mapped(self, packed: Array, function: Callable[[Array], Array]) -> Array:
        """The vectors with `function` applied to their eigenvalues."""
        high, low = function(self._eigenvalues(packed))
        tails = self.members(packed)[:, 1:]
        norms = np.linalg.norm(tails, axis=1, keepdims=True)
        tails = tails / np.where(norms > 0, norms, 1.0)
        return np.column_stack([high + low, (high - low)[:, None] * tails]).ravel() / 2

    def _sandwich(self, outer: Array, columns: Array) -> Array:
        """What the product outer @ column @ outer is for matrices."""
        vectors = self.members(outer)[:, :, None]
        inner = columns.reshape(*vectors.shape[:2], -1)
        reflected = inner * self._eigenvalues(outer).prod(axis=0)[:, None, None]
        reflected[:, 0] *= -1
        along = (vectors * inner).sum(axis=1, keepdims=True)
        return (2 * vectors * along + reflected).reshape(columns.shape)

    def least(self, slack: Array) -> Array:
        return self._eigenvalues(slack)[1].repeat(len(self.weights))

    def log_det(self, slack: Array) -> float:
        eigenvalues = self._eigenvalues(slack)
        return float(np.log(eigenvalues).sum()) / 2 if eigenvalues.min() > 0 else -np.inf

    def frame(self, slack: Array, dual: Array, limits: Limits) -> Frame:
        products = self._sandwich(self.mapped(slack, np.sqrt), dual)
        point = self.mapped(products, lambda values: np.sqrt(np.clip(values, *limits)))
        first = self.mapped(slack, lambda values: values**-0.5)
        second = self.mapped(point, np.sqrt)
        undo = self.mapped(point, lambda values: values**-0.5)
        return Frame(
            point,
            self.mapped(point, np.reciprocal),
            lambda columns: self._sandwich(second, self._sandwich(first, columns)),
            lambda scaled: self._sandwich(first, self._sandwich(second, scaled)),
            lambda step: float(-self.least(self._sandwich(undo, step)).min()),
        )


Cone = Orthant | Semidefinite | SecondOrder
