"""Strikes from deltas, after Reiswich and Wystup, "A Guide to FX Options Quoting Conventions".

As in `black`, a strike is a share of the forward, and `deviation` is volatility times the root of
the time to expiry.
"""

import math
from dataclasses import dataclass

from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri

CHOICES = {
    "delta": ("spot", "forward", "spot-pa", "forward-pa"),
    "atm": ("straddle", "forward"),
    "butterfly": ("smile", "broker"),
}
ONE_YEAR = 372 / 365  # The one-year expiry may roll past a weekend and holidays.
_FAR = 40.0  # deviations


@dataclass(frozen=True)
class Conventions:
    delta: str
    atm: str = "straddle"
    butterfly: str = "smile"

    def describe(self) -> str:
        delta = "forward delta"
        if self.delta.startswith("spot"):
            delta = "spot delta up to a year and forward delta beyond"
        premium = "premium-adjusted" if self.is_adjusted else "not premium-adjusted"
        atm = "the forward" if self.atm == "forward" else "the delta-neutral straddle"
        return f"{delta}, {premium}; at the money is {atm}"

    @property
    def is_adjusted(self) -> bool:
        return self.delta.endswith("-pa")

    def at_the_money(self, deviation: float) -> float:
        if self.atm == "forward":
            return 1.0
        return math.exp((-1 if self.is_adjusted else 1) * deviation**2 / 2)

    def strike(self, delta: float, deviation: float, years: float, foreign: float) -> float:
        """A put's delta is negative. `foreign` is that currency's discount. NaN if none has it."""
        sign, size = math.copysign(1, delta), abs(delta)
        if self.delta.startswith("spot") and years <= ONE_YEAR:
            size /= foreign
        if not self.is_adjusted:
            return math.exp(deviation**2 / 2 - sign * deviation * ndtri(size))

        def log_strike(d2: float) -> float:
            return -deviation * d2 - deviation**2 / 2

        def excess(d2: float) -> float:
            return float(log_strike(d2) + log_ndtr(sign * d2) - math.log(size))

        def slope(d2: float) -> float:
            return float(-(d2**2) / 2 - log_ndtr(d2) - math.log(deviation * math.tau**0.5))

        # A call's adjusted delta rises and then falls with the strike. The market means the fall.
        end = brentq(slope, -_FAR, _FAR) if sign > 0 else _FAR
        if excess(-_FAR) * excess(end) > 0:
            return math.nan
        return math.exp(log_strike(brentq(excess, -_FAR, end, xtol=1e-14)))
