"""Any payoff that is linear between some spots, and may jump at them."""

import collections
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array

Steps = tuple[tuple[float, float], ...]  # spots in rising order, each with a size
NOISE = 1e-12  # of the largest term; what is left of terms that cancel


@dataclass(frozen=True)
class Piecewise:
    """It is `start` at a spot of zero, and rises by `rate` from there.

    That rate changes at `bends`, which are calls. `jumps` are digital calls.
    """

    start: float = 0.0
    rate: float = 0.0
    bends: Steps = ()
    jumps: Steps = ()

    @classmethod
    def through(cls, points: Sequence[Sequence[float]]) -> "Piecewise":
        """From spots in rising order and amounts. It is flat beyond a jump at either end."""
        rates, jumps = list[float](), list[tuple[float, float]]()
        for (spot, amount), (later, more) in itertools.pairwise(points):
            rates.append((more - amount) / (later - spot) if later > spot else 0.0)
            if later == spot:
                jumps.append((spot, more - amount))
        rates = rates or [0.0]
        bends = [(points[k][0], -rates[k - 1]) for k in range(1, len(rates))]
        bends += [(points[k][0], rates[k]) for k in range(1, len(rates))]
        first, amount = points[0]
        return cls(amount - rates[0] * first, rates[0], _merged(bends), _merged(jumps))

    @classmethod
    def of_vanilla(cls, is_call: bool, strike: float) -> "Piecewise":
        bends = ((strike, 1.0),)
        return cls(bends=bends) if is_call else cls(strike, -1.0, bends)

    @classmethod
    def total(cls, terms: Iterable[tuple[float, "Piecewise"]]) -> "Piecewise":
        """The sum of these curves, each times its quantity."""
        terms = list(terms)
        return cls(
            _sum([quantity * curve.start for quantity, curve in terms]),
            _sum([quantity * curve.rate for quantity, curve in terms]),
            _merged((at, quantity * size) for quantity, one in terms for at, size in one.bends),
            _merged((at, quantity * size) for quantity, one in terms for at, size in one.jumps),
        )

    def __bool__(self) -> bool:
        return self != Piecewise()

    def __call__(self, spots: Array, from_below: bool = False) -> Array:
        """At a jump it has the value above, unless it is approached `from_below`."""
        spots = np.asarray(spots, float)
        amounts = self.start + self.rate * spots
        for spot, size in self.bends:
            amounts = amounts + size * np.maximum(spots - spot, 0.0)
        for spot, size in self.jumps:
            amounts = amounts + size * (spots > spot if from_below else spots >= spot)
        return amounts

    def rates(self, spots: Array) -> Array:
        """Its slope just above each spot."""
        rates = np.full(np.shape(spots), self.rate)
        for spot, size in self.bends:
            rates = rates + size * (spots >= spot)
        return rates

    def beyond(self, level: float, outward: int) -> "Piecewise":
        """This curve at that spot and past it, above for 1 and below for -1. Elsewhere zero."""
        # A jump has the value above it, so one that must leave `level` below comes just after it.
        edge = level if outward > 0 else math.nextafter(level, math.inf)
        at = np.array(level)
        above = Piecewise(
            bends=_merged(
                [(level, float(self.rates(at))), *(x for x in self.bends if x[0] > level)]
            ),
            jumps=_merged([(edge, float(self(at))), *(x for x in self.jumps if x[0] > level)]),
        )
        return above if outward > 0 else Piecewise.total([(1.0, self), (-1.0, above)])

    def ramped(self, width: float, side: int = 0) -> "Piecewise":
        """With a call spread for each jump, whose `width` is a share of its spot.

        It never pays less for a `side` of 1, and never more for -1. For 0 it is centred.
        """
        bends = list(self.bends)
        for spot, size in self.jumps:
            step = width * spot
            start = spot - step * (1 + side * math.copysign(1, size)) / 2
            bends += [(start, size / step), (start + step, -size / step)]
        return Piecewise(self.start, self.rate, _merged(bends))

    def most(self, mean_spot: float) -> float:
        """A bound on the mean of its absolute value, given that of spot."""
        slopes = abs(self.rate) + sum(abs(size) for _, size in self.bends)
        return abs(self.start) + slopes * mean_spot + sum(abs(size) for _, size in self.jumps)

    @property
    def slope(self) -> float:
        """As spot grows without limit."""
        return _sum([self.rate, *(size for _, size in self.bends)])

    @property
    def kinks(self) -> list[float]:
        """The spots at which it bends or jumps."""
        return sorted({spot for spot, _ in (*self.bends, *self.jumps)})


def _sum(terms: list[float]) -> float:
    total = float(sum(terms))
    return total if abs(total) > NOISE * max(map(abs, terms), default=0.0) else 0.0


def _merged(steps: Iterable[tuple[float, float]]) -> Steps:
    sizes = collections.defaultdict(list)
    for spot, size in steps:
        sizes[float(spot)].append(size)
    totals = ((spot, _sum(sizes[spot])) for spot in sorted(sizes))
    return tuple((spot, size) for spot, size in totals if size)
