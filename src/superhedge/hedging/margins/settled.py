"""Model error where a deal matures without a hit, and part of its hedge is still to be sold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem.ellipsoid import Ellipsoid


class SettledEllipsoid(Ellipsoid):
    """Without a hit, only the `open` rows of another E are left. The others are paid in cash."""

    constant = False

    def __init__(self, whole: Ellipsoid, is_unhit: Callable[[Array], Mask], open: Mask) -> None:
        self.whole, self.is_unhit, self.open = whole, is_unhit, open

    @property
    def width(self) -> int:
        return self.whole.width

    def factors_of(self, columns: Array) -> Array:
        return self.whole.factors_of(columns)

    def pattern(self) -> tuple[Array, Array]:
        return self.whole.pattern()

    def entries(self, points: Array, prices: Array, i: Array, j: Array) -> Array:
        left = self.open[i] | ~self.is_unhit(points)[:, None]
        return self.whole.entries(points, prices, i, j) * left

    def _by_state(self, method: Callable[..., Any], *given: Array) -> Any:
        """Call `method` with a hit and without. The last two arguments are not by point."""
        *by_point, columns, weights = given
        unhit = self.is_unhit(given[0])
        if not unhit.any() or unhit.all():
            return method(*by_point, columns, weights * self.open if unhit.any() else weights)
        first, second = (
            self._by_state(method, *(x[at] for x in by_point), columns, weights)
            for at in (~unhit, unhit)
        )
        back = np.argsort(np.argsort(unhit, kind="stable"))
        if isinstance(first, tuple):
            return tuple(np.concatenate(both)[back] for both in zip(first, second, strict=True))
        return np.concatenate([first, second])[back]

    def exposure(self, *given: Array) -> Array:
        return self._by_state(self.whole.exposure, *given)

    def exposure_and_slopes(self, *given: Array) -> tuple[Array, Array]:
        return self._by_state(self.whole.exposure_and_slopes, *given)

    def margin(self, *given: Array) -> Array:
        return self._by_state(self.whole.margin, *given)

    def margin_and_slopes(self, *given: Array) -> tuple[Array, Array]:
        return self._by_state(self.whole.margin_and_slopes, *given)
