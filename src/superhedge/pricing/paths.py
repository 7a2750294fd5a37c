"""Heston paths up to a barrier, by the QE scheme of Andersen (2008) and a Brownian bridge.

Andersen's step for the spot divides by sigma. Here it is written in the standardised shock to the
variance, which stays finite, so that sigma = 0 is Black-Scholes and needs no branch.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from superhedge.arrays import Array, Mask

SWITCH = 1.5  # Andersen's psi_c, between the quadratic and the exponential branch
BLOCK = 25_000  # paths that move together, and fit the cache
TINY = 1e-150
UNREACHABLE = 1e6  # in log spot; stands for an infinite barrier


@dataclass(frozen=True)
class Stops:
    """Where each path ends: at the barrier if `hit`, or else at the last time of the grid."""

    hit: Mask
    time: Array
    spot: Array
    v: Array


@dataclass(frozen=True)
class Dynamics:
    """The Heston model. `drift` is r - q."""

    drift: float
    v: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def expected_variance(self, v: Array | float, years: Array | float) -> Array:
        return v - (self.theta - v) * np.expm1(-self.kappa * years)

    def fewest_steps(self, maturity: float) -> float:
        """How often the variance reverts, or is shaken by its own level, before `maturity`."""
        level = max(self.v, float(self.expected_variance(self.v, maturity)))
        if not level or (not self.sigma and self.v == self.theta):
            return 0.0
        return maturity * max(self.kappa, self.sigma**2 / level)

    def default_steps(self, maturity: float) -> int:
        return math.ceil(min(max(100, 50 * maturity, 10 * self.fewest_steps(maturity)), 1000))

    def step(self, v: Array, dt: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The next variance, the move of log spot, and the variance integrated over the step."""
        decay = math.exp(-self.kappa * dt)
        memory = dt * float(special.exprel(-self.kappa * dt))
        mean = self.expected_variance(v, dt)
        spread = memory * (decay * v + self.theta * self.kappa * memory / 2)  # Var(v') / sigma^2
        ratio, shock = _quadratic_exponential(
            self.sigma**2 * spread / np.maximum(mean, TINY) ** 2, rng.standard_normal(len(v))
        )
        following = mean * ratio
        # The trapezoid rule, with the weights that give the exact mean at any kappa * dt.
        weight = memory / (1 + decay)
        rest = self.theta * max(dt - 2 * weight, 0.0)
        integral, expected = weight * (v + following) + rest, weight * (v + mean) + rest
        # The integral of sqrt(v) dW is regressed on the shock; what is left joins the free noise.
        covariance = decay * dt * v + self.theta * max(memory - decay * dt, 0.0)
        explained = np.minimum(covariance**2 / np.maximum(spread, TINY), expected)
        free = integral * (1 - self.rho**2 * explained / np.maximum(expected, TINY))
        move = self.drift * dt - integral / 2 + self.rho * np.sqrt(explained) * shock
        move += np.sqrt(np.maximum(free, 0.0)) * rng.standard_normal(len(v))
        return following, move, integral


def time_grid(dates: Array, steps: int) -> Array:
    """From 0 through every date, in steps no longer than the last date over `steps`."""
    ends = np.unique(np.append(dates, 0.0))
    counts = np.maximum(np.ceil(np.diff(ends) / ends[-1] * steps - 1e-9), 1).astype(int)
    pieces = map(np.linspace, ends[:-1], ends[1:], counts + 1)
    return np.unique(np.concatenate(list(pieces)))


def run_to_barrier(
    model: Dynamics, spot: float, barrier: float, grid: Array, paths: int, seed: int
) -> Stops:
    """Follow paths until they touch the barrier, which may be infinite, or the grid ends.

    A hit within a step is dated after its start and no later than its end, so it lies on the
    correct side of any expiry that is on the grid.
    """
    rng = np.random.default_rng(seed)
    level = min(math.log(barrier / spot), UNREACHABLE)
    direction = math.copysign(1.0, level)
    stops = Stops(
        np.ones(paths, bool),
        np.full(paths, grid[-1]),
        np.full(paths, barrier, float),
        np.zeros(paths),
    )
    for first in range(0, paths, BLOCK):
        alive = np.arange(first, min(first + BLOCK, paths))
        x, v = np.zeros(len(alive)), np.full(len(alive), model.v, float)
        for start, end in itertools.pairwise(grid.tolist()):
            dt = end - start
            following, move, integral = model.step(v, dt, rng)
            before = direction * (level - x)
            after = before - direction * move
            skew = direction * model.rho * model.sigma * dt
            bridge = _bridge_variance(before, after, integral, skew)
            # A bridge touches the barrier with probability exp(-2 before after / its variance).
            hit = 2 * before * after <= bridge * rng.standard_exponential(len(alive))
            if hit.any():
                share = _passage_share(before[hit], after[hit], bridge[hit], rng)
                excursion = level - x[hit] - share * move[hit]
                stops.v[alive[hit]] = _variance_between(
                    model, v[hit], following[hit], dt, share, excursion, integral[hit], rng
                )
                stops.time[alive[hit]] = np.clip(
                    start + share * dt, math.nextafter(start, end), end
                )
            alive, x, v = alive[~hit], (x + move)[~hit], following[~hit]
            if not len(alive):
                break
        stops.hit[alive], stops.spot[alive], stops.v[alive] = False, spot * np.exp(x), v
    return stops


def _quadratic_exponential(psi: Array, normal: Array) -> tuple[Array, Array]:
    """A draw with mean 1 and variance `psi`, and the same draw standardised."""
    capped = np.minimum(psi, SWITCH)
    scale = 2 - capped + np.sqrt(4 - 2 * capped)
    u = np.sqrt(capped / scale)  # Andersen's 1 / b
    ratio = (1 + u * normal) ** 2 / (1 + u * u)
    shock = (2 * normal + u * (normal * normal - 1)) / ((1 + u * u) * np.sqrt(scale))
    if len(wide := np.flatnonzero(psi > SWITCH)):
        positive = 2 / (psi[wide] + 1)  # Andersen's 1 - p
        ratio[wide] = np.log(np.maximum(positive / special.ndtr(-normal[wide]), 1.0)) / positive
        shock[wide] = (ratio[wide] - 1) / np.sqrt(psi[wide])
    return ratio, shock


def _bridge_variance(before: Array, after: Array, integral: Array, skew: float) -> Array:
    """The integrated variance on a detour to the barrier, `before` and `after` from a step's ends.

    On the way v moves by rho * sigma per unit of log spot, so each leg takes the mean of the
    volatilities at its ends. Without this, prices are biased by the order of sqrt(dt).
    """
    slope = skew / np.maximum(integral, TINY)
    out, back = (1 + np.sqrt(np.maximum(1 + slope * leg, 0.0)) for leg in (before, after))
    return integral * out * back / 4


def _passage_share(before: Array, after: Array, integral: Array, rng: np.random.Generator) -> Array:
    """The share s of a step at which a bridge first touches, given that it does.

    s / (1 - s) is inverse Gaussian. NumPy's `wald` cannot take the limit of no variance.
    """
    after = np.maximum(abs(after), 1e-12 * before)
    k = integral * rng.standard_normal(len(before)) ** 2 / (2 * before * after)
    root = 1 + k + np.sqrt(k * (k + 2))
    root = np.where(rng.random(len(before)) * (1 + root) <= root, root, 1 / root)
    return before / (before + after * root)


def _variance_between(
    model: Dynamics,
    v: Array,
    following: Array,
    dt: float,
    share: Array,
    excursion: Array,
    integral: Array,
    rng: np.random.Generator,
) -> Array:
    """The variance at a hit, where log spot is `excursion` off the line between the step's ends.

    The variance shares that excursion through rho; interpolation alone would bias the prices.
    """
    surprise = following - model.expected_variance(v, dt)
    free = np.sqrt((1 - model.rho**2) * integral * share * (1 - share))
    noise = model.rho * excursion + free * rng.standard_normal(len(v))
    line = model.expected_variance(v, share * dt) + share * surprise
    return np.maximum(line + model.sigma * noise * (integral > 0), 0.0)
