"""One tenor's smile: from its quotes by delta to a volatility at any strike."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import root

from superhedge.arrays import Array
from superhedge.market import black
from superhedge.market.currency.deltas import Conventions

Pillar = tuple[str, float]  # a label's kind and delta
Quotes = dict[Pillar, tuple[float, float]]  # the mid volatility, and half its spread or NaN
ATM: Pillar = ("atm", 0.0)


class NoSmile(Exception):
    """Why a tenor's quotes give no smile."""


@dataclass(frozen=True)
class Smile:
    """At each pillar, the rising strike over forward, the volatility and half its spread.

    A strike's `distance` is the log of that share, in units of `deviation`. It stands in for delta.
    """

    years: float
    moneyness: Array
    volatility: Array
    half_spread: Array

    @cached_property
    def deviation(self) -> float:
        return float(np.interp(1, self.moneyness, self.volatility)) * math.sqrt(self.years)

    @cached_property
    def distance(self) -> Array:
        return np.log(self.moneyness) / self.deviation

    @cached_property
    def _log_variance(self) -> CubicSpline:
        # A kink in the smile would be a butterfly for nothing.
        return CubicSpline(self.distance, 2 * np.log(self.volatility), bc_type="natural")

    def variance(self, distance: Array) -> Array:
        """Yearly. Past the last pillar it rises linearly, as Lee's bound allows, or levels off."""
        if len(self.distance) == 1:
            return np.full(len(distance), self.volatility[0] ** 2)
        within = distance.clip(*self.distance[[0, -1]])
        rise = self._log_variance(within, 1) * (distance - within)
        beyond = np.where(rise > 0, 1 + rise, 1 + np.tanh(2 * rise) / 2)
        return np.exp(self._log_variance(within)) * beyond


def smile_of(quotes: Quotes, years: float, foreign: float, conventions: Conventions) -> Smile:
    """`foreign` is the discount of the foreign currency."""
    root_time = math.sqrt(years)

    def strike(pillar: Pillar, volatility: float) -> float:
        if not volatility > 0:
            raise NoSmile(f"{name_of(pillar)} gets a volatility of {volatility:.2%}")
        if pillar == ATM:
            return conventions.at_the_money(volatility * root_time)
        delta = pillar[1] if pillar[0] == "call" else -pillar[1]
        found = conventions.strike(delta, volatility * root_time, years, foreign)
        if not 0 < found < math.inf:
            raise NoSmile(f"no strike has the delta of {name_of(pillar)} ({conventions.delta})")
        return found

    def through(butterflies: Array) -> Smile:
        points = _outright(quotes, dict(zip(deltas, butterflies, strict=True)))
        rows = sorted((strike(pillar, x[0]), *x) for pillar, x in points.items())
        moneyness, volatility, half = np.array(rows).T
        if (np.diff(np.log(moneyness)) < 1e-3 * volatility[1:] * root_time).any():
            raise NoSmile("two of its quotes have the same strike")
        known = np.isfinite(half)
        half = np.interp(moneyness, moneyness[known], half[known]) if known.any() else 0 * moneyness
        return Smile(years, moneyness, volatility, half)

    deltas = sorted({delta for kind, delta in quotes if kind in ("rr", "bf")})
    for delta in deltas:
        for pillar in (x for x in (ATM, ("rr", delta), ("bf", delta)) if x not in quotes):
            raise NoSmile(
                f"{name_of(pillar)} is missing; a call's and a put's volatility need the quote at "
                "the money, the risk reversal and the butterfly"
            )
    quoted = np.array([quotes["bf", delta][0] for delta in deltas])
    if conventions.butterfly == "smile" or not deltas:
        return through(quoted)
    single = quotes[ATM][0] + quoted
    strikes = [
        [strike((kind, delta), x) for kind in ("put", "call")]
        for delta, x in zip(deltas, single, strict=True)
    ]
    return _pricing_strangles(through, quoted, np.array(strikes), single * root_time)


def _pricing_strangles(
    through: Callable[[Array], Smile], start: Array, strikes: Array, deviations: Array
) -> Smile:
    """A broker's butterfly prices a strangle at one volatility. The smile must give that price."""
    wanted = black.price(strikes, deviations[:, None]).sum(axis=1)

    def misses(butterflies: Array) -> Array:
        smile = through(butterflies)
        variance = smile.variance(np.log(strikes.ravel()) / smile.deviation) * smile.years
        return black.price(strikes, np.sqrt(variance).reshape(-1, 2)).sum(axis=1) / wanted - 1

    # From a butterfly of almost zero, the solver's steps would be too small to tell a slope.
    found = root(lambda shift: misses(start + shift), 0 * start, tol=1e-12)
    if not abs(found.fun).max() < 1e-8:
        raise NoSmile("no smile has both its risk reversals and its broker butterflies")
    return through(start + found.x)


def _outright(quotes: Quotes, butterflies: Mapping[float, float]) -> Quotes:
    """A wing is traded as its three parts, and pays the spread of each."""
    points = {pillar: x for pillar, x in quotes.items() if pillar[0] not in ("rr", "bf")}
    for delta, butterfly in butterflies.items():
        (atm, own), (reversal, across) = quotes[ATM], quotes["rr", delta]
        half = np.nansum([own, across / 2, quotes["bf", delta][1]])
        for kind, sign in (("call", 1), ("put", -1)):
            points.setdefault((kind, delta), (atm + butterfly + sign * reversal / 2, half))
    return points


def name_of(pillar: Pillar) -> str:
    kind = {"rr": "risk reversal", "bf": "butterfly"}.get(pillar[0], pillar[0])
    return "the quote at the money" if pillar == ATM else f"the {100 * pillar[1]:g}-delta {kind}"
