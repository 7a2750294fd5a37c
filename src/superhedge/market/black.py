"""Black's formula and its inverse for out-of-the-money options.

Prices are undiscounted and per unit of forward. `moneyness` is strike over forward: a put below
one, a call from one up. `deviation` is volatility times the root of the time to expiry.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from superhedge.arrays import Array

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def price(moneyness: Array, deviation: Array) -> Array:
    distance = abs(np.log(moneyness))
    deviation = np.maximum(deviation, 1e-100)
    d1 = deviation / 2 - distance / deviation
    return np.minimum(moneyness, 1) * (ndtr(d1) - np.exp(distance) * ndtr(d1 - deviation))


def vega(moneyness: Array, deviation: Array) -> Array:
    """The derivative of the price in `deviation`."""
    d1 = deviation / 2 - np.log(moneyness) / deviation
    return np.exp(-d1 * d1 / 2) / _ROOT_TWO_PI


def implied(moneyness: Array, prices: Array) -> Array:
    """The deviation that gives each price; NaN for a price outside the no-arbitrage bounds."""
    share = prices / np.minimum(moneyness, 1)
    valid = (share > 1e-100) & (share < 1 - 1e-12)
    moneyness, prices, share = moneyness[valid], prices[valid], share[valid]
    # Both guesses are too low and the log price is concave, so Newton's steps never overshoot.
    z = ndtri(share)
    deviation = np.maximum(share * _ROOT_TWO_PI, z + np.sqrt(z * z + 2 * abs(np.log(moneyness))))
    for _ in range(60):
        value = np.maximum(price(moneyness, deviation), 1e-300)
        step = np.log(prices / value) * value / np.maximum(vega(moneyness, deviation), 1e-300)
        deviation = deviation + step
        if (abs(step) <= 1e-9 * deviation).all():
            break
    found = np.full(valid.shape, np.nan)
    found[valid] = deviation
    return found
