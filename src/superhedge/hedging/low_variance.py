"""Where a price has a kink, or nearly: the forward meets the strike, and little variance is left.

A butterfly there is zero at every node of a grid, so searches and bounds must be told of it.
"""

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
RUNGS = 4.0 ** -np.arange(1, 21)  # of a range of variance or time: each halves the deviation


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
        """For each box and option, points along time, and then points along each variance."""
        groups, terms = [], self._terms(columns)[0].tolist()
        for low, high in zip(domain.low, domain.high, strict=True):
            carry = self.carry(*low[len(COORDINATES) :])
            for maturity, strike in (x for x in terms if x[0] >= high[0]):
                groups += _ladders(carry, low, high, maturity, strike)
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


def _ladders(carry: Carry, low: Array, high: Array, maturity: float, strike: float) -> list[Array]:
    t = _times(carry, low, high, maturity, strike)
    at_strike, points = strike * np.exp(-carry.drift(t, maturity)), np.tile(low, (len(t), 1))
    points[:, 0], points[:, 1], points[:, 5] = t, at_strike.clip(low[1], high[1]), high[5]
    distance = abs(_place(points, carry, np.array([maturity]), np.array([strike]))[:, 0])
    if not (narrow := distance < NARROW).any():
        return []
    nearest = points[np.where(narrow, abs(np.log(points[:, 1] / at_strike)), np.inf).argmin()]
    ladders, random = [points[narrow]], np.random.default_rng(0)
    for j in (j for j in (2, 3, 4) if high[j] > low[j]):  # v, kappa and theta
        ladders.append(np.tile(nearest, (len(RUNGS), 1)))
        ladders[-1][:, j] += RUNGS * (high[j] - low[j])
    for ladder in ladders:
        corner = random.random((len(ladder), 2)) < 0.5  # of sigma and rho
        ladder[:, 5:7] = np.where(corner, low[5:7], high[5:7])
    return ladders


def _times(carry: Carry, low: Array, high: Array, maturity: float, strike: float) -> Array:
    """Even ones, ones near the end, and those at which the forward of either spot is the strike."""
    start, end, knots = low[0], high[0], carry.knots
    corners = np.union1d([start, end], knots[(knots > start) & (knots < end)])
    times = [corners, np.linspace(start, end, 9), end - RUNGS * (end - start)]
    for spot in (low[1], high[1]):
        away = np.log(spot / strike) + carry.drift(corners, maturity)
        at = np.flatnonzero(away[:-1] * away[1:] < 0)
        times.append(corners[at] + np.diff(corners)[at] * away[at] / (away[at] - away[at + 1]))
    return np.unique(np.concatenate(times).clip(start, end))
