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

    def factors_of(self, columns: Array) -> Array:
        """The columns of E that these rows can reach."""
        return columns if self.factor is None else np.flatnonzero(self.factor[columns].any(axis=0))

    def pattern(self) -> tuple[Array, Array]:
        """The rows and columns at which E can be nonzero."""
        sized = (self.absolute != 0) | (self.relative != 0)
        i, j = np.nonzero(np.diag(sized) if self.factor is None else sized[:, None] * self.factor)
        return i, j

    def entries(self, points: Array, prices: Array, i: Array, j: Array) -> Array:
        """E[i, j] at each point, where `prices` is a(q)[i]. Both may carry a complex step."""
        size = self.absolute[i] + self.relative[i] * prices
        return size * (i == j if self.factor is None else self.factor[i, j])

    def exposure(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        """E(q)' weights, a row for each point."""
        scaled = np.tile(self.absolute * weights, (len(rows), 1))
        scaled[:, columns] += rows * (self.relative * weights)[columns]
        return scaled if self.factor is None else scaled @ self.factor

    def exposure_and_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Also its derivatives (points, factors, coordinates), from the `slopes` of `rows`."""
        exposure = self.exposure(points, rows, columns, weights)
        return exposure, self._exposure_slopes(points, slopes, columns, weights)

    def _exposure_slopes(
        self, points: Array, slopes: Array, columns: Array, weights: Array
    ) -> Array:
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
        exposure, rest = self._compact(points, rows, columns, weights)
        return np.sqrt(np.einsum("mk,mk->m", exposure, exposure) + rest)

    def margin_and_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> tuple[Array, Array]:
        if self.constant:
            return self.margin(points, rows, columns, weights), np.zeros(points.shape)
        exposure, rest, moves = self._compact_with_slopes(points, rows, slopes, columns, weights)
        length = np.sqrt(np.einsum("mk,mk->m", exposure, exposure) + rest)
        return length, ((exposure / length.clip(1e-300)[:, None])[:, None] @ moves)[:, 0]

    @property
    def _diagonal(self) -> bool:
        return self.factor is None

    def _compact(
        self, points: Array, rows: Array, columns: Array, weights: Array
    ) -> tuple[Array, float]:
        """The entries of the exposure that vary, and the sum of the others' squares."""
        if not self._diagonal:
            return self.exposure(points, rows, columns, weights), 0.0
        fixed = self.absolute * weights
        exposure = fixed[columns] + rows * (self.relative * weights)[columns]
        fixed[columns] = 0.0
        return exposure, float(fixed @ fixed)

    def _compact_with_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> tuple[Array, float, Array]:
        compact = Ellipsoid._compact(self, points, rows, columns, weights)
        if not self._diagonal:
            return *compact, self._exposure_slopes(points, slopes, columns, weights)
        return *compact, slopes * (self.relative * weights)[columns, None]


class LowRankEllipsoid(Ellipsoid):
    """E(q) = [diag(absolute + relative * a(q) + own(q)) | common(q)].

    `parts(q[:, coordinates], columns)` gives own and common. It is differentiated by a complex
    step, which stays exact where a difference would straddle a jump.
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

    def pattern(self) -> tuple[Array, Array]:
        size = len(self.absolute)
        i, j = np.nonzero(np.hstack([np.eye(size), np.ones((size, self._rank))]))
        return i, j

    def entries(self, points: Array, prices: Array, i: Array, j: Array) -> Array:
        columns, at = np.unique(i, return_inverse=True)
        own, common = self.parts(points[:, self.coordinates], columns)
        diagonal = super().entries(points, prices, i, j) + own[:, at] * (i == j)
        factor = j - len(self.absolute)
        return np.where(factor < 0, diagonal, common[:, at, factor.clip(0)])

    def _weighted(self, at: Array, columns: Array, weights: Array) -> Array:
        """The weights times own, and then the common exposures."""
        own, common = self.parts(at, columns)
        return np.hstack([own * weights[columns], weights[columns] @ common])

    def _compact(
        self, points: Array, rows: Array, columns: Array, weights: Array
    ) -> tuple[Array, float]:
        at = points[:, self.coordinates]
        fresh = np.append(True, (at[1:] != at[:-1]).any(axis=1))[: len(at)]  # A grid repeats them.
        exposure = self._weighted(at[fresh], columns, weights)[np.cumsum(fresh) - 1]
        plain, rest = super()._compact(points, rows, columns, weights)
        exposure[:, : len(columns)] += plain
        return exposure, rest

    def _compact_with_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> tuple[Array, float, Array]:
        count, size = len(self.coordinates), len(columns) + self._rank
        at = points[:, None, self.coordinates] + 1e-30j * np.eye(count)
        steps = self._weighted(at.reshape(-1, count), columns, weights).reshape(-1, count, size)
        exposure, moves = steps[:, 0].real.copy(), np.zeros((len(points), size, points.shape[1]))
        plain = super()._compact_with_slopes(points, rows, slopes, columns, weights)
        exposure[:, : len(columns)] += plain[0]
        moves[:, : len(columns)] = plain[2]
        moves[..., self.coordinates] += 1e30 * steps.imag.swapaxes(1, 2)
        return exposure, plain[1], moves

    def factors_of(self, columns: Array) -> Array:
        return np.append(columns, np.arange(len(self.absolute), self.width))

    def exposure(self, points: Array, rows: Array, columns: Array, weights: Array) -> Array:
        return self._widened(self._compact(points, rows, columns, weights)[0], columns, weights)

    def exposure_and_slopes(
        self, points: Array, rows: Array, slopes: Array, columns: Array, weights: Array
    ) -> tuple[Array, Array]:
        exposure, _, moves = self._compact_with_slopes(points, rows, slopes, columns, weights)
        full = np.zeros((len(points), self.width, points.shape[1]))
        full[:, self.factors_of(columns)] = moves
        return self._widened(exposure, columns, weights), full

    def _widened(self, compact: Array, columns: Array, weights: Array) -> Array:
        full = np.tile(np.append(self.absolute * weights, [0.0] * self._rank), (len(compact), 1))
        full[:, self.factors_of(columns)] = compact
        return full


class FunctionEllipsoid(Ellipsoid):
    """E(q) from any function of a point. Derivatives are differences inside `low` and `high`."""

    constant = _diagonal = False

    def __init__(self, function: Callable[[Array], Array], low: Array, high: Array) -> None:
        self.function, self.low, self.high = function, low, high
        self._shape = function((low + high) / 2).shape
        self._scans: dict[bytes, Array] = {}

    @property
    def width(self) -> int:
        return self._shape[1]

    def factors_of(self, columns: Array) -> Array:
        return np.arange(self.width)

    def pattern(self) -> tuple[Array, Array]:
        i, j = np.nonzero(np.ones(self._shape))
        return i, j

    def entries(self, points: Array, prices: Array, i: Array, j: Array) -> Array:
        def at(some: Array) -> Array:
            return np.reshape([self.function(point)[i, j] for point in some], (len(some), len(i)))

        if not np.iscomplexobj(points):
            return at(points)
        real, same = np.unique(points.real, axis=0, return_inverse=True)
        slopes = differences(at, real, self.low, self.high)[same]
        return at(real)[same] + 1j * np.einsum("mec,mc->me", slopes, points.imag)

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

    def _exposure_slopes(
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
