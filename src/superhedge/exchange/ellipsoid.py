"""The matrices E(q) of Definition 3.1, which bound the error in the row a(q)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array


@dataclass(frozen=True)
class Ellipsoid:
    """E(q) = diag(absolute + relative * a(q)) @ factor. No factor means the identity.

    In the methods, `rows` holds a(q) for the given `columns`, and a(q) is zero in all others.
    """

    absolute: Array
    relative: Array
    factor: Array | None = None

    @classmethod
    def zero(cls, size: int) -> "Ellipsoid":
        return cls(np.zeros(size), np.zeros(size), np.zeros((size, 0)))

    @property
    def width(self) -> int:
        return len(self.absolute) if self.factor is None else self.factor.shape[1]

    @property
    def constant(self) -> bool:
        return not self.relative.any()

    def matrix(self, point: Array, row: Array) -> Array:
        size = self.absolute + self.relative * row
        return np.diag(size) if self.factor is None else size[:, None] * self.factor

    def exposure(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        """E(q)' weights, a row for each point."""
        scaled = np.tile(self.absolute * weights, (len(rows), 1))
        scaled[:, columns] += rows * (self.relative * weights)[columns]
        return scaled if self.factor is None else scaled @ self.factor

    def exposure_slopes(
        self, points: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
        """Its derivatives (points, factors, coordinates), from those of `rows`."""
        scaled = slopes * (self.relative * weights)[columns, None]
        if self.factor is not None:
            return self.factor[columns].T @ scaled
        full = np.zeros((len(slopes), self.width, slopes.shape[2]))
        full[:, columns] = scaled
        return full

    def margin(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        """||E(q)' weights||."""
        if self.constant:
            once = self.exposure(points[:1], rows[:1], columns, weights)
            return np.repeat(np.linalg.norm(once, axis=1), len(rows))
        return np.linalg.norm(self.exposure(points, rows, columns, weights), axis=1)

    def margin_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
        exposure = self.exposure(points, rows, columns, weights)
        moves = self.exposure_slopes(points, slopes, columns, weights)
        length = np.maximum(np.linalg.norm(exposure, axis=1, keepdims=True), 1e-300)
        return np.einsum("mk,mkd->md", exposure / length, moves)


class LowRankEllipsoid(Ellipsoid):
    """E(q) = [diag(absolute + relative * a(q) + own(q)) | common(q)].

    `parts(q[:, coordinates], columns)` gives own and common. It is differentiated by a complex
    step, which stays exact where a difference would straddle an expiry.
    """

    constant = False

    def __init__(
        self,
        diagonal: Ellipsoid,
        parts: Callable[[Array, Array], tuple[Array, Array]],
        coordinates: list[int],
    ) -> None:
        super().__init__(diagonal.absolute, diagonal.relative)
        self.parts, self.coordinates = parts, coordinates
        self._rank = parts(np.empty((0, len(coordinates))), np.arange(0))[1].shape[2]

    @property
    def width(self) -> int:
        return len(self.absolute) + self._rank

    def matrix(self, point: Array, row: Array) -> Array:
        own, common = self.parts(point[None, self.coordinates], np.arange(len(row)))
        return np.hstack([np.diag(self.absolute + self.relative * row + own[0]), common[0]])

    def _weighted(self, at: Array, columns: Array, weights: Array) -> Array:
        """The weights times own, and then the common exposures."""
        own, common = self.parts(at, columns)
        return np.hstack([own * weights[columns], weights[columns] @ common])

    def _compact(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        """The exposure in `columns` and in the common factors."""
        at = points[:, self.coordinates]
        fresh = np.append(True, (at[1:] != at[:-1]).any(axis=1))[: len(at)]  # A grid repeats them.
        exposure = self._weighted(at[fresh], columns, weights)[np.cumsum(fresh) - 1]
        sizes = self.absolute[columns] + self.relative[columns] * rows
        exposure[:, : len(columns)] += sizes * weights[columns]
        return exposure

    def _compact_slopes(
        self, points: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
        moves = np.zeros((len(points), len(columns) + self._rank, points.shape[1]))
        moves[:, : len(columns)] = slopes * (self.relative * weights)[columns, None]
        for j, step in zip(self.coordinates, 1e-30j * np.eye(len(self.coordinates)), strict=True):
            at = points[:, self.coordinates] + step
            moves[..., j] += 1e30 * self._weighted(at, columns, weights).imag
        return moves

    def _places(self, columns: Array) -> Array:
        return np.append(columns, np.arange(len(self.absolute), self.width))

    def exposure(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        full = np.tile(np.append(self.absolute * weights, [0.0] * self._rank), (len(rows), 1))
        full[:, self._places(columns)] = self._compact(points, rows, columns, weights)
        return full

    def exposure_slopes(
        self, points: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
        full = np.zeros((len(points), self.width, points.shape[1]))
        full[:, self._places(columns)] = self._compact_slopes(points, slopes, columns, weights)
        return full

    def margin(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        exposure = self._compact(points, rows, columns, weights)
        rest = np.delete(self.absolute * weights, columns)
        return np.sqrt(np.einsum("mk,mk->m", exposure, exposure) + rest @ rest)

    def margin_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
        exposure = self._compact(points, rows, columns, weights)
        moves = self._compact_slopes(points, slopes, columns, weights)
        length = np.maximum(self.margin(points, rows, columns, weights), 1e-300)
        return np.einsum("mk,mkd->md", exposure / length[:, None], moves)


class FunctionEllipsoid(Ellipsoid):
    """E(q) from any function of a point. Derivatives are differences inside `low` and `high`."""

    constant = False

    def __init__(self, function: Callable[[Array], Array], low: Array, high: Array) -> None:
        self.function, self.low, self.high = function, low, high
        self._shape = function((low + high) / 2).shape
        self._scans: dict[bytes, Array] = {}

    @property
    def width(self) -> int:
        return self._shape[1]

    def matrix(self, point: Array, row: Array) -> Array:
        return self.function(point)

    def exposure(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        # The large requests are the scans, which come again each round with other weights.
        size = 8 * len(points) * self._shape[0] * self.width
        key = points.tobytes() if len(points) >= 2000 else b""
        if (
            key
            and key not in self._scans
            and size < 4e8 - sum(m.nbytes for m in self._scans.values())
        ):
            self._scans[key] = np.array([self.function(point) for point in points])
        if key in self._scans:
            return weights @ self._scans[key]
        return np.array([weights @ self.function(point) for point in points]).reshape(
            -1, self.width
        )

    def exposure_slopes(
        self, points: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
        def exposure(at: Array) -> Array:
            return np.array([weights @ self.function(point) for point in at])

        return differences(exposure, points, self.low, self.high)


def differences(
    function: Callable[[Array], Array], points: Array, low: Array, high: Array, step: float = 1e-6
) -> Array:
    """Derivatives of a vectorised function, in a new last axis, without leaving the bounds.

    The bounds are one row for all points, or a row for each. A fixed coordinate gets zero.
    """
    low, high = np.broadcast_to(low, points.shape), np.broadcast_to(high, points.shape)
    free = np.asarray((high > low).any(axis=0))
    shifts = np.eye(points.shape[1])[free, None, :] * step * (high - low)
    ends = np.clip(points + np.stack([shifts, -shifts]), low, high)
    if not free.any():
        return np.zeros((*function(points).shape, points.shape[1]))
    values = function(ends.reshape(-1, points.shape[1]))
    values = values.reshape(*ends.shape[:3], *values.shape[1:])
    run = (ends[0] - ends[1]).sum(axis=2).reshape(*ends.shape[1:3], *[1] * (values.ndim - 3))
    slopes = np.zeros((*values.shape[2:], points.shape[1]))
    slopes[..., free] = np.moveaxis((values[0] - values[1]) / np.where(run > 0, run, 1), 0, -1)
    return slopes
