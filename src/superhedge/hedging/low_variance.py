"""Where a price has a kink, or nearly: the forward meets the strike, and little variance is left.

A butterfly there is zero at every node of a grid, so searches and bounds must be told of it.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Domain
from superhedge.hedging.contract import Option
from superhedge.hedging.instruments import Instruments
from superhedge.pricing.carry import Carry
from superhedge.pricing.heston import COORDINATES

NARROW = 0.03  # in the logarithm of spot; the grids resolve what is wider
RUNGS = 1.5 ** -np.arange(70)  # of a range of variance or time
FINE = RUNGS[RUNGS < 3e-3]  # the grids follow the others in v, and in the root of time
REACH = 8  # a butterfly is worth most where the width is within this factor of its own size


@dataclass(frozen=True)
class AtTheForward:
    """The problem's `Kinks`. `carry` takes the ex-dates that end a scenario."""

    instruments: Instruments
    option: Option
    carry: Callable[..., Carry]

    def places(self, points: Array, columns: Array) -> tuple[Array, Array]:
        """For points of one box."""
        terms, labels = self._terms(columns)
        carry = self.carry(*points[0, len(COORDINATES) :])
        return labels, _place(points, carry, *terms.T)

    def near(self, columns: Array, domain: Domain) -> list[Array]:
        """For each box and option, the nearest points, and ladders of widths beside them."""
        groups, terms = [], self._terms(columns)[0]
        for low, high in zip(domain.low, domain.high, strict=True):
            carry = self.carry(*low[len(COORDINATES) :])
            live = terms[terms[:, 0] >= high[0]]
            for maturity, strike in live.tolist():
                apart = abs(np.log(live[:, 1] / strike))
                spacing = apart[apart > 0].min(initial=NARROW)
                groups += _Near(carry, low, high, maturity, strike).groups(spacing)
        return groups

    def _terms(self, columns: Array) -> tuple[Array, Array]:
        """Distinct maturities and strikes. By parity, a call and a put differ by a forward."""
        held, owed = self.instruments[columns], self.option.if_hit
        terms = np.column_stack([held.maturity, held.strike])
        terms = np.vstack([terms, [self.option.maturity, owed.strike]])
        labels, kinked = np.full(len(terms), -1), terms[:, 1] > 0
        distinct, which = np.unique(terms[kinked], axis=0, return_inverse=True)
        labels[kinked] = which.ravel()
        return distinct, labels


def _place(points: Array, carry: Carry, maturity: Array, strike: Array) -> Array:
    """The log forward over the strike, plus i times the width of the peak in its distribution.

    That width is the deviation. But variance that is small beside sigma mostly falls to zero, and
    the peak is then narrower, and moved by the correlation.
    """
    t, spot, v, kappa, theta, sigma, rho = points.T[: len(COORDINATES), :, None]
    years = (maturity - t).clip(0)
    deviation = np.sqrt(years * (2 * v + kappa * theta * years) / (2 + kappa * years))
    peak = (v + kappa * theta * years) / sigma.clip(1e-12) + 1e-300
    tilt = -rho * np.minimum(1, deviation / peak)
    width = np.minimum(deviation, peak) * (tilt + 1j * np.sqrt(1 - tilt**2))
    return np.where(t > maturity, 1, np.log(spot / strike) + carry.drift(t, maturity) + width)


@dataclass(frozen=True)
class _Near:
    """One option's kink in one box."""

    carry: Carry
    low: Array
    high: Array
    maturity: float
    strike: float

    def groups(self, spacing: float) -> list[Array]:
        """`spacing` is the distance to the next held strike."""
        low, high, path = self.low, self.high, self._at(self._times())
        distance, swept = abs(self._places(path)), np.ptp(self.carry.drift(path[:, 0], high[0]))
        if not (narrow := distance < NARROW).any():
            return []
        nearest = path[np.where(narrow, abs(self._away(path)), np.inf).argmin()]
        groups = [path[narrow & (distance < (swept + np.log(high[1] / low[1])) / 5)]]
        ladders = [self._at(high[0] - FINE / 10 * (high[0] - low[0]), v) for v in {low[2], high[2]}]
        for j in (j for j in (2, 3, 4) if high[j] > low[j]):  # v, kappa and theta
            rungs = FINE if j == 2 else RUNGS
            ladders.append(np.tile(nearest, (len(rungs), 1)))
            ladders[-1][:, j] += rungs * (high[j] - low[j])
        for ladder, *corner in itertools.product(ladders, {low[5], high[5]}, {low[6], high[6]}):
            ladder[:, 5:7], away = corner, self._away(ladder)
            width, size = abs(self._places(ladder) - away), np.maximum(abs(away), spacing)
            useful = (size < np.minimum(REACH * width, NARROW)) & (width < REACH * size)
            if width.max() > 4 * width.min():
                steps = np.round(8 * np.log(width[useful]))
                groups.append(ladder[useful][np.unique(steps, return_index=True)[1]])
        return [group for group in groups if len(group)]

    def _at(self, times: Array, v: float | None = None) -> Array:
        """With the spot whose forward is nearest to the strike, and else the narrowest peak."""
        points = np.tile(self.low, (len(times), 1))
        spot = self.strike * np.exp(-self.carry.drift(times, self.maturity))
        points[:, 0], points[:, 1], points[:, 5] = times, spot, self.high[5]
        points[:, 2] = v or self.low[2]
        return points.clip(self.low, self.high)

    def _away(self, points: Array) -> Array:
        return np.log(points[:, 1] / self.strike) + self.carry.drift(points[:, 0], self.maturity)

    def _places(self, points: Array) -> Array:
        return _place(points, self.carry, np.array([self.maturity]), np.array([self.strike]))[:, 0]

    def _times(self) -> Array:
        """Even ones, and those at which the forward of either end of the spots is the strike."""
        start, end, knots = self.low[0], self.high[0], self.carry.knots
        corners = np.union1d([start, end], knots[(knots > start) & (knots < end)])
        times = [corners, np.linspace(start, end, 9)]
        for spot in (self.low[1], self.high[1]):
            away = np.log(spot / self.strike) + self.carry.drift(corners, self.maturity)
            at = np.flatnonzero(away[:-1] * away[1:] < 0)
            times.append(corners[at] + np.diff(corners)[at] * away[at] / (away[at] - away[at + 1]))
        return np.unique(np.concatenate(times))
