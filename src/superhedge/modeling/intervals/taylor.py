"""Taylor models: a quadratic in a box's coordinates, and a bound on its distance from the truth.

The coordinates run from -1 to 1 in each box. Terms that cancel do so in the quadratic, so the
error falls as the cube of the box's width. Each operation adds its own rounding to the error.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.modeling.intervals.interval import EPS, Interval, down, up

ByAxis = dict[int, Any]
MOST_BLAME = 1e100  # stands for an error without a bound, and still tells the axes apart


@dataclass(frozen=True)
class Taylor:
    """Each number is an array with an entry for each box, or one value for all.

    `terms` are by their axes: (i,) is linear, and (i, j) with i <= j is quadratic. `blame` shares
    the error out among the axes. It is a guess, which only chooses where to halve a box.
    """

    constant: Any
    terms: dict[tuple[int, ...], Any]
    error: Any
    blame: ByAxis

    @classmethod
    def around(cls, x: Interval, shares: ByAxis | None = None) -> "Taylor":
        middle, radius = x.middle_and_radius()
        size = np.fmin(radius, MOST_BLAME)
        return cls(middle, {}, radius, _scaled(shares or {}, size))

    @functools.cached_property
    def linear_size(self) -> Any:
        return sum(abs(x) for axes, x in self.terms.items() if len(axes) == 1)

    @functools.cached_property
    def quadratic_size(self) -> Any:
        return sum(abs(x) for axes, x in self.terms.items() if len(axes) == 2)

    @functools.cached_property
    def size(self) -> Any:
        """Of the quadratic, but for the rounding of this sum."""
        return abs(self.constant) + self.linear_size + self.quadratic_size

    def span(self) -> tuple[Any, Any]:
        """Ends between which the value lies. They are infinite if nothing is known."""
        reach = up(self.linear_size + self.quadratic_size + self.error, len(self.terms) + 2)
        low = np.fmax(down(self.constant - reach), -np.inf)
        return low, np.fmin(up(self.constant + reach), np.inf)

    def shares(self) -> ByAxis:
        """How much of its variation is due to each axis."""
        parts = [{axis: abs(x)} for axes, x in self.terms.items() for axis in axes]
        sways = {axis: np.fmin(x, MOST_BLAME) for axis, x in added([self.blame, *parts]).items()}
        whole = sum(sways.values()) + 1 / MOST_BLAME
        return _scaled(sways, 1 / whole)

    def __neg__(self) -> "Taylor":
        return Taylor(-self.constant, _scaled(self.terms, -1.0), self.error, self.blame)

    def __add__(self, other: "Taylor") -> "Taylor":
        return total([self, other])

    def __mul__(self, other: "Taylor") -> "Taylor":
        parts = [_scaled(self.terms, other.constant), _scaled(other.terms, self.constant)]
        linear = [(axes[0], y) for axes, y in other.terms.items() if len(axes) == 1]
        for (i, *more), x in self.terms.items():
            if not more:
                parts.append({(min(i, j), max(i, j)): x * y for j, y in linear})
        dropped = self.linear_size * other.quadratic_size
        dropped = dropped + self.quadratic_size * (other.linear_size + other.quadratic_size)
        carried = self.error * (other.size + other.error) + other.error * self.size
        rounding = 4 * EPS * (self.size * other.size)  # a coefficient sums up to four products
        error = up(dropped + carried + rounding, len(self.terms) + len(other.terms) + 8)
        blames = [
            _scaled(self.blame, other.size + other.error),
            _scaled(other.blame, self.size + self.error),
        ]
        if np.any(dropped):
            blames += [_scaled(factor.shares(), dropped / 2) for factor in (self, other)]
        return Taylor(self.constant * other.constant, added(parts), error, added(blames))


def total(parts: list[Taylor]) -> Taylor:
    rounding = len(parts) * EPS * sum(x.size for x in parts)
    error = up(sum(x.error for x in parts) + rounding, len(parts) + 2)
    terms = added(x.terms for x in parts)
    return Taylor(sum(x.constant for x in parts), terms, error, added(x.blame for x in parts))


def choose(mask: Any, then: Taylor, otherwise: Taylor) -> Taylor:
    """One or the other, box by box."""
    if np.all(mask):
        return then
    if not np.any(mask):
        return otherwise

    def merged(one: dict[Any, Any], other: dict[Any, Any]) -> dict[Any, Any]:
        return {key: np.where(mask, one.get(key, 0.0), other.get(key, 0.0)) for key in one | other}

    return Taylor(
        np.where(mask, then.constant, otherwise.constant),
        merged(then.terms, otherwise.terms),
        np.where(mask, then.error, otherwise.error),
        merged(then.blame, otherwise.blame),
    )


def added(parts: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for part in parts:
        for key, x in part.items():
            found[key] = found[key] + x if key in found else x
    return found


def _scaled(part: dict[Any, Any], factor: Any) -> dict[Any, Any]:
    return {key: x * factor for key, x in part.items()}
