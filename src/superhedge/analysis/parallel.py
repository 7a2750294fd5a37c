"""A barrier option's vega for a parallel shift of every implied volatility.

The option has no implied volatility to move, so Heston's parameters are moved to follow the shift.
The trap is that they follow it only to a few percent, which on a steep smile is as much as a hedged
deal's whole vega. So the vanillas that mimic the option correct for what the parameters miss.
"""

import math
from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.deal import Option
from superhedge.market import black
from superhedge.pricing.barrier.greeks import BUMP, on_one_grid
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.heston import PARAMETERS, HestonPricer, Vanillas

EXPIRIES = (0.25, 0.5, 0.75, 1.0)  # shares of the contract's life
FITTED = np.linspace(-2, 2, 9)  # strikes, in deviations from the forward
MIMICKING = np.linspace(-7, 7, 281)  # strikes, in deviations from spot
NUDGE = 1e-4
LARGEST = 0.02  # move of a parameter, as a share of the volatility
RIDGE = 1e-3  # keeps a parameter still if it hardly moves the smile


def parallel_vega(option: Option, model: Dynamics, times: Array | None) -> float:
    """Before a hit, and per 1.00 of volatility. `times` are those of the observations.

    It is NaN for a window or a barrier that steps, which no vanillas of one expiry mimic.
    """
    if option.is_partial or option.step_times:
        return math.nan
    direction = _direction(model, option.maturity)
    volatility = model.deviation(option.maturity) / math.sqrt(option.maturity)
    shift = min(BUMP, LARGEST * volatility / max(abs(direction).max(), 1.0))
    lower = _moved(model, -shift * direction)
    higher = _moved(model, shift * direction)
    value = on_one_grid(option, model, times)
    followed = (value(higher) - value(lower)) / (2 * shift)

    strikes, weights = _mimic(option, model)
    forward = model.spot * np.exp(model.carry.drift(0, option.maturity))
    years = np.full(len(strikes), option.maturity)
    down, now, up = _prices([lower, model, higher], years, strikes / forward)
    missed = black_vega(strikes / forward, years, now) - (up - down) / (2 * shift)
    return float(followed + model.carry.discount(0, option.maturity) * forward * weights @ missed)


def black_vega(moneyness: Array, years: Array, prices: Array) -> Array:
    """Of undiscounted out-of-the-money prices on a forward of 1. Zero without time value."""
    deviation = black.implied(moneyness, prices)
    return np.nan_to_num(black.vega(moneyness, deviation)) * np.sqrt(years)


def _prices(models: list[Dynamics], years: Array, moneyness: Array) -> Array:
    """Out of the money, with a row for each model."""
    scenarios = np.array([[0, 1, *(getattr(x, name) for name in PARAMETERS)] for x in models])
    return HestonPricer().prices(scenarios, Vanillas(years, moneyness, moneyness >= 1))


def _moved(model: Dynamics, move: Array) -> Dynamics:
    """Each entry is in units of volatility, and leaves a valid model."""
    level = max(math.sqrt(max(model.v, model.theta)), 0.01)
    v, kappa, theta, sigma, rho = move.tolist()
    tilt = math.tanh(rho / level)
    return replace(
        model,
        v=(math.sqrt(model.v) + v) ** 2,
        kappa=model.kappa * math.exp(kappa / level),
        theta=(math.sqrt(model.theta) + theta) ** 2,
        sigma=model.sigma * math.exp(sigma / level),
        rho=(model.rho + tilt) / (1 + model.rho * tilt),
    )


def _direction(model: Dynamics, maturity: float) -> Array:
    """The move that best follows a shift of the smiles up to `maturity`, by least squares."""
    years = maturity * np.repeat(EXPIRIES, len(FITTED))
    deviations = np.array([model.deviation(t) for t in years])
    moneyness = np.exp(np.tile(FITTED, len(EXPIRIES)) * deviations)
    nudged = [_moved(model, move) for move in NUDGE * np.eye(len(PARAMETERS))]
    prices = _prices([model, *nudged], years, moneyness)
    vegas = black_vega(moneyness, years, prices[0])
    if not vegas.any():
        return np.zeros(len(PARAMETERS))
    # In prices, so that a wing counts for as little as its vega.
    slopes = (prices[1:] - prices[0]).T / NUDGE
    normal = slopes.T @ slopes + RIDGE**2 * (vegas @ vegas) * np.eye(len(PARAMETERS))
    return np.linalg.solve(normal, slopes.T @ vegas)


def _mimic(option: Option, model: Dynamics) -> tuple[Array, Array]:
    """Strikes and weights of the option's hedge by put-call symmetry, which expires with it."""

    def lost_at_hit(spots: Array) -> Array:
        lost = option.if_unhit.payoff(spots) - option.if_hit.payoff(spots) - option.if_hit.cash
        return np.where(option.is_hit(spots), 0.0, lost)

    deviation = np.clip(model.deviation(option.maturity), 1e-4, 1.0)
    spots = model.spot * np.exp(MIMICKING * deviation)
    payoff = option.if_hit.payoff(spots) + lost_at_hit(spots)
    for barrier in option.barriers:
        mirrored = spots / barrier.level * lost_at_hit(barrier.level**2 / spots)
        payoff -= np.where(barrier.is_past(spots), mirrored, 0.0)
    slopes = np.diff(payoff) / np.diff(spots)
    return spots[1:-1], np.diff(slopes)
