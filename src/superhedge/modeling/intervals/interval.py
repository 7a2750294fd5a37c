"""Arithmetic on arrays of intervals, rounded outward.

It needs only IEEE doubles that round to nearest. A result that is plainly exact is not widened,
so that 1 - t^2 is not below zero at t = 1, and its root is defined. Callers silence NumPy's
warnings.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

EPS = 2.0**-52  # twice the largest relative error of one operation
TINY = 2.0**-1000  # far more than underflow can lose
HUGE = float(np.finfo(float).max)


def down(x: Any, ulps: float = 1) -> Any:
    """At least so many doubles below x. What overflowed is still above the largest double."""
    x = np.minimum(x, HUGE)
    return x - (abs(x) * (ulps * EPS) + TINY)


def up(x: Any, ulps: float = 1) -> Any:
    x = np.maximum(x, -HUGE)
    return x + (abs(x) * (ulps * EPS) + TINY)


@dataclass(frozen=True)
class Interval:
    """Both ends are NaN where the value may be undefined, and every operation passes that on."""

    low: Any
    high: Any

    @classmethod
    def point(cls, x: Any) -> "Interval":
        x = np.where(np.isfinite(x), x, np.nan)
        return cls(x, x)

    @property
    def ends(self) -> tuple[Any, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)

    @property
    def is_defined(self) -> Any:
        return self.low <= self.high

    def only_if(self, is_defined: Any) -> "Interval":
        low = np.where(is_defined, self.low, np.nan)
        return Interval(low, np.where(is_defined, self.high, np.nan))

    def within(self, low: Any, high: Any) -> "Interval":
        """Cut to what else is known of the value."""
        return Interval(np.maximum(self.low, low), np.minimum(self.high, high))

    def middle_and_radius(self) -> tuple[Any, Any]:
        middle = self.low / 2 + self.high / 2
        return middle, up(np.maximum(self.high - middle, middle - self.low))

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __abs__(self) -> "Interval":
        nearest = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return Interval(nearest, np.maximum(-self.low, self.high))

    def __add__(self, other: "Interval") -> "Interval":
        low, lost_below = _two_sum(self.low, other.low)
        high, lost_above = _two_sum(self.high, other.high)
        low = np.where(lost_below >= 0, low, down(low))
        return Interval(low, np.where(lost_above <= 0, high, up(high)))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        return hull([_product(a, b) for a in self.ends for b in other.ends])

    def __truediv__(self, other: "Interval") -> "Interval":
        found = hull([_quotient(a, b) for a in self.ends for b in other.ends])
        return found.only_if((other.low > 0) | (other.high < 0))

    def square(self) -> "Interval":
        size = abs(self)
        return Interval(_product(size.low, size.low).low, _product(size.high, size.high).high)


def hull(parts: list[Interval]) -> Interval:
    low, high = parts[0].low, parts[0].high
    for part in parts[1:]:
        low = np.minimum(low, part.low)
        high = np.maximum(high, part.high)
    return Interval(low, high)


def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """Knuth's: the rounded sum, and exactly what it lacks."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _is_short(x: Any) -> Any:
    """The product of two numbers that fit single precision is exact in double precision."""
    return np.float32(x) == x


def _product(a: Any, b: Any) -> Interval:
    return _rounded(a * b, (_is_short(a) & _is_short(b)) | (a == 0) | (b == 0))


def _quotient(a: Any, b: Any) -> Interval:
    ratio = np.divide(a, b)
    divides = _is_short(ratio) & _is_short(b) & (ratio * b == a)
    return _rounded(ratio, divides | (a == 0) | (abs(a) == abs(b)))


def _rounded(x: Any, is_exact: Any) -> Interval:
    """A product or quotient has the right sign even if it underflows, and its ends keep that."""
    size = abs(x)
    smaller = np.where(is_exact, size, np.maximum(down(size), 0.0))
    larger = np.where(is_exact, size, up(size))
    is_negative = np.signbit(x)
    low = np.where(is_negative, -larger, smaller)
    return Interval(
        np.minimum(low, HUGE), np.maximum(np.where(is_negative, -smaller, larger), -HUGE)
    )
