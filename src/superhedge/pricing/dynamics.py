"""The Heston model with today's state: every coefficient of (2.3), with dividends and jumps."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing.carry import Carry, Curve

# What a case file accepts.
LIMITS = {"v": (0, 10), "kappa": (0, 1000), "theta": (0, 10), "sigma": (0, 20), "rho": (-1, 1)}
JUMPS = {"intensity": (0, 100), "jump_mean": (-2, 2), "jump_deviation": (0, 2)}


@dataclass(frozen=True)
class Dynamics:
    """`rate`, `dividend` and `drops` are as for `Curve` and `Carry`."""

    spot: float
    v: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    rate: Any = 0.0
    dividend: Any = 0.0
    drops: tuple[tuple[float, float], ...] = ()
    intensity: float = 0.0
    jump_mean: float = 0.0
    jump_deviation: float = 0.0

    @functools.cached_property
    def carry(self) -> Carry:
        return Carry(Curve(self.rate), Curve(self.dividend), self.drops)

    @property
    def jump_drift(self) -> float:
        """Of log spot, per year. It keeps the forward what it is without jumps."""
        return -self.intensity * math.expm1(self.jump_mean + self.jump_deviation**2 / 2)

    def memory(self, years: float) -> float:
        """The integral of exp(-kappa t) over `years`."""
        decay = max(self.kappa * years, 1e-300)
        return years * (-math.expm1(-decay) / decay)

    def expected_variance(self, v: Array | float, years: Array | float) -> Array:
        return v - (self.theta - v) * np.expm1(-self.kappa * years)

    def mean_variance(self, start: Array | float, length: Array | float) -> Array:
        """The expected variance, averaged over `length` years from `start`."""
        decay = np.maximum(self.kappa * np.asarray(length), 1e-300)
        memory = np.exp(-self.kappa * np.asarray(start)) * -np.expm1(-decay) / decay
        return self.v * memory + self.theta * np.maximum(1 - memory, 0)

    def deviation(self, years: float) -> float:
        """About one standard deviation of log spot."""
        return math.sqrt(years * self.mean_variance(0, years))

    def high_volatility(self, years: float, deviations: float) -> float:
        """A level of sqrt(v) so many deviations up; sqrt(v) is near normal in its upper tail."""
        memory = self.memory(years)
        mean = max(self.v, float(self.mean_variance(years, 0)))
        return math.sqrt(mean) + deviations * self.sigma * math.sqrt(memory) / 2

    def reach(self, years: float) -> float:
        """A move of log spot, drift aside, too unlikely to matter."""
        wide = self.high_volatility(years, 2) * math.sqrt(years)
        # A martingale gains a factor exp(20) with probability below exp(-20), at any variance.
        return min(6 * wide + wide**2 / 2, 20.0)

    def fewest_steps(self, maturity: float) -> float:
        """How often the variance reverts, or is shaken by its own level, before `maturity`."""
        level = max(self.v, float(self.expected_variance(self.v, maturity)))
        if not level or (not self.sigma and self.v == self.theta):
            return 0.0
        return maturity * max(self.kappa, self.sigma**2 / level)

    def default_steps(self, maturity: float) -> int:
        fewest = max(self.fewest_steps(maturity), 2 * self.intensity * maturity)
        return math.ceil(min(max(100, 50 * maturity, 10 * fewest), 1000))
