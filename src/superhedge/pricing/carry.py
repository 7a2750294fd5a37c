"""The discount and the forward between two times, in years from today."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array


class Curve:
    """Zero rates: a number, or rows of (time, rate).

    Rate times time is linear from zero and between the points, and the last forward rate goes on.
    """

    def __init__(self, rates: Any) -> None:
        self.is_flat = np.ndim(rates) == 0
        times, zero = np.array([[1.0, rates]] if self.is_flat else rates, float).T
        self._starts, self._accrued = np.append(0.0, times[:-1]), np.append(0.0, times * zero)
        self._forwards = np.diff(self._accrued) / (times - self._starts)
        self.is_flat |= bool(np.ptp(zero) == 0)

    @property
    def knots(self) -> Array:
        """The times at which the forward rate changes."""
        return self._starts[: 0 if self.is_flat else None][1:]

    def _piece(self, t: Any) -> Any:
        return np.searchsorted(self._starts[1:], t)

    def forward(self, t: Any) -> Any:
        """The instantaneous rate, just before t."""
        return self._forwards[self._piece(t)]

    def accrued(self, t: Any) -> Any:
        piece = self._piece(t)
        return self._accrued[piece] + self._forwards[piece] * (t - self._starts[piece])


@dataclass(frozen=True)
class Carry:
    rate: Curve
    dividend: Curve

    def discount(self, start: Any, end: Any) -> Any:
        return np.exp(self.rate.accrued(start) - self.rate.accrued(end))

    def drift(self, start: Any, end: Any) -> Any:
        """The log of the forward for `end` over spot at `start`."""
        rate, dividend = (x.accrued(end) - x.accrued(start) for x in (self.rate, self.dividend))
        return rate - dividend

    def discounts_to(self, end: float) -> tuple[float, float]:
        """The least and the greatest discount from any time up to `end`."""
        discounts = self.discount(np.append(self.rate.knots, [0.0, end]).clip(max=end), end)
        return float(discounts.min()), float(discounts.max())
