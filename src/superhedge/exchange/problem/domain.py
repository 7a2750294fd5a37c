"""The index set of the infinite constraints: a union of boxes, each seen as a unit cube."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask

ROOT_MARGIN = 1e-4  # how far a descent stays from the end of a root axis


@dataclass(frozen=True)
class Axis:
    """One coordinate's range, and how the search should space its points.

    A `dense` axis gets `points` grid points, and minima are looked for along it. The other axes get
    `points` levels, and the dense grid is repeated at each combination of them. With `stretch`
    c > 0 the spacing grows by exp(c) from the low end. A `root` axis is for functions like
    sqrt(high - x): its spacing grows in that root, from the high end. `marks` join the grid.
    Rows that differ only along `inner` axes are cheaper to evaluate one after another.
    """

    low: float
    high: float
    points: int = 2
    dense: bool = False
    stretch: float = 0.0
    root: bool = False
    marks: tuple[float, ...] = ()
    inner: bool = False


class Domain:
    """Boxes over the same named coordinates. Arrays of `box` and `unit` have a row per point."""

    def __init__(self, names: Sequence[str], boxes: Sequence[Sequence[Axis]]) -> None:
        self.names, self.boxes = tuple(names), [tuple(box) for box in boxes]

        def table(field: str) -> Array:
            return np.array([[getattr(axis, field) for axis in box] for box in boxes], float)

        self.low, self.high = table("low"), table("high")
        self.free: Mask = self.high > self.low
        self.nearly_linear: Mask = (table("dense") == 0) & (table("points") == 2)
        self.root: Mask = table("root")[0] > 0
        c = np.maximum(table("stretch"), 1e-9)
        size = (self.high - self.low) / np.where(self.root, np.sinh(c) ** 2, np.expm1(c))
        self._table = np.array([self.low, self.high, c, size])
        self._roots = np.flatnonzero(self.root).tolist()

    def __len__(self) -> int:
        return len(self.boxes)

    def warp(self, box: Array | int, unit: Array) -> tuple[Array, Array]:
        """The points, and the derivative of each coordinate in its unit coordinate."""
        low, high, c, size = self._table.take(box, axis=1)
        rise = size * np.expm1(c * unit)
        points, slopes = low + rise, c * (rise + size)
        for j in self._roots:
            angle = c[..., j] * (1 - unit[..., j])
            points[..., j] = high[..., j] - size[..., j] * np.sinh(angle) ** 2
            slopes[..., j] = size[..., j] * c[..., j] * np.sinh(2 * angle)
        points = np.minimum(np.maximum(points, low), high)
        return np.where(unit <= 0, low, np.where(unit >= 1, high, points)), slopes

    def points(self, box: Array | int, unit: Array) -> Array:
        return self.warp(box, unit)[0]

    def inside(self, unit: Array) -> Array:
        """Just off the end of a root axis, where the slope is zero times infinity."""
        return np.minimum(unit, np.where(self.root, 1 - ROOT_MARGIN, 1.0))

    def unit(self, box: Array | int, points: Array) -> Array:
        low, high, c, _ = self._table[:, box]
        share = np.clip((points - low) / np.where(high > low, high - low, 1), 0, 1)
        rooted = 1 - np.arcsinh(np.sqrt(1 - share) * np.sinh(c)) / c
        unit = np.where(self.root, rooted, np.log1p(share * np.expm1(c)) / c)
        return np.where(share <= 0, 0.0, np.where(share >= 1, 1.0, unit))

    def locate(self, points: Array) -> Array:
        """The first box that holds each point, or -1."""
        holds: Any = ((points[:, None] >= self.low) & (points[:, None] <= self.high)).all(axis=2)
        return np.where(holds.any(axis=1), holds.argmax(axis=1), -1)

    def within(self, low: Array, high: Array) -> "Domain | None":
        """What lies inside these bounds, or None if nothing does."""
        boxes = [
            [
                dataclasses.replace(axis, low=max(axis.low, least), high=min(axis.high, most))
                for axis, least, most in zip(box, low, high, strict=True)
            ]
            for box in self.boxes
        ]
        kept = [box for box in boxes if all(axis.low <= axis.high for axis in box)]
        return Domain(self.names, kept) if kept else None

    def grid(self, box: int, density: float, interior: int) -> Array:
        """Unit points, shaped (anchors, each dense axis..., coordinates).

        The anchors are every combination of levels on the other axes, and some interior points.
        """
        axes = self.boxes[box]
        dense = [j for j, axis in enumerate(axes) if axis.dense and self.free[box, j]]
        slow = [j for j, axis in enumerate(axes) if not axis.dense and self.free[box, j]]
        levels = itertools.product(*(np.linspace(0, 1, axes[j].points) for j in slow))
        anchors = np.array(list(levels))
        if slow:
            anchors = np.vstack([anchors, spread(math.ceil(interior * density), len(slow))])
        ticks = [self._ticks(box, j, density) for j in dense]
        unit = np.zeros((len(anchors), *map(len, ticks), len(axes)))
        unit[..., slow] = anchors.reshape(len(anchors), *[1] * len(dense), len(slow))
        for j, mesh in zip(dense, np.meshgrid(*ticks, indexing="ij"), strict=True):
            unit[..., j] = mesh
        return unit

    def _ticks(self, box: int, j: int, density: float) -> Array:
        axis = self.boxes[box][j]
        even = np.linspace(0, 1, max(2, math.ceil(axis.points * density)))
        near_end = 1 - even[1] * np.array([0.1, 0.4] if axis.root else [])
        marks = self.unit(box, np.array(axis.marks)[:, None] + 0 * self.low[box])[:, j]
        return np.unique(np.concatenate([even, near_end, marks]))


def spread(count: int, dimensions: int) -> Array:
    """Evenly spread points of the unit cube, the centre first (an additive recurrence)."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, dimensions + 1)) % 1


def grid_minima(values: Array) -> Mask:
    """Along all axes but the first. Strict on one side only, so that a plateau counts once."""
    lowest = np.ones(values.shape, bool)
    for axis in range(1, values.ndim):
        along, flags = np.moveaxis(values, axis, 0), np.moveaxis(lowest, axis, 0)
        flags[1:] &= along[1:] < along[:-1]
        flags[:-1] &= along[:-1] <= along[1:]
    return lowest
