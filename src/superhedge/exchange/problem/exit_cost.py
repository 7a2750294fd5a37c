"""What it costs to close a position. Unlike model error, it adds up linearly."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array


@dataclass(frozen=True)
class ExitCost:
    """Column i loses |x_i| (absolute_i + relative_i a_i(q)), while the time is at most until_i.

    Like E, it may have a last row for b. The methods take what `Problem.exposed` gives.
    """

    absolute: Array
    relative: Array
    until: Array

    def charged(self, time: float) -> Array:
        return np.flatnonzero((self.until >= time) & (self.absolute + self.relative > 0))

    def _sizes(self, points: Array, columns: Array, weights: Array) -> Array:
        return abs(weights[columns]) * (points[:, :1].real <= self.until[columns])

    def __call__(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        each = self.absolute[columns] + self.relative[columns] * rows
        return np.einsum("mi,mi->m", self._sizes(points, columns, weights), each)

    def slopes(self, points: Array, slopes: Array, columns: Array, weights: Array) -> Array:
        sizes = self._sizes(points, columns, weights) * self.relative[columns]
        return np.einsum("mi,mic->mc", sizes, slopes)
