"""What it costs to close a position. Unlike model error, it adds up linearly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask


@dataclass(frozen=True)
class ExitCost:
    """Column i loses |x_i| (absolute_i + relative_i a_i(q)) if it is sold, and not settled.

    Like E, it may have a last row for b. It is a `Penalty` of the problem.
    """

    absolute: Array
    relative: Array
    expiry: Array
    is_unhit: Callable[[Array], Mask]

    def charged(self, time: float, unhit: bool) -> Array:
        is_sold = _is_sold(self.expiry, time, unhit)
        return np.flatnonzero(is_sold & (self.absolute + self.relative > 0))

    def per_unit(self, points: Array, prices: Array) -> Array:
        """What a unit of each row loses at each point. `prices` has a and then b."""
        is_sold = _is_sold(self.expiry, points[:, :1], self.is_unhit(points)[:, None])
        return is_sold * (self.absolute + self.relative * prices[:, : len(self.expiry)])

    def _sizes(self, points: Array, columns: Array, weights: Array) -> Array:
        is_sold = _is_sold(self.expiry[columns], points[:, :1].real, self.is_unhit(points)[:, None])
        return abs(weights[columns]) * is_sold

    def __call__(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        each = self.absolute[columns] + self.relative[columns] * rows
        return np.einsum("mi,mi->m", self._sizes(points, columns, weights), each)

    def slopes(self, points: Array, slopes: Array, columns: Array, weights: Array) -> Array:
        sizes = self._sizes(points, columns, weights) * self.relative[columns]
        return np.einsum("mi,mic->mc", sizes, slopes)


def _is_sold(expiry: Array, time: Any, unhit: Any) -> Any:
    """A hit may come just before an expiry of the same day."""
    if not np.any(unhit):
        return expiry >= time
    return np.where(unhit, expiry > time, expiry >= time)
