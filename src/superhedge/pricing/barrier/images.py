"""Black-Scholes values of barrier contracts in closed form, by the method of images."""

import math

import numpy as np
from scipy.special import log_ndtr

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim, Contract

REFLECTIONS = 8  # on each side of a corridor
SHIFT = 0.5826  # Broadie, Glasserman and Kou: -zeta(1/2) / sqrt(2 pi)


def forward_value(
    contract: Contract,
    spots: Array,
    years: float,
    growth: float,
    volatility: float,
    step: float = 0.0,
) -> Array:
    """Undiscounted, where the forward is `growth` times spot. What a hit pays counts as due at T.

    A barrier that is watched every `step` years counts as a continuous one that lies further out.
    """
    variance, x = volatility**2 * years, np.log(spots)
    drift, away = math.log(growth) - variance / 2, SHIFT * volatility * math.sqrt(step)
    low, high = (math.log(level) if level > 0 else -math.inf for level in contract.corridor)
    low, high = low - away, high + away

    def paid(claim: Claim, start: Array, tilt: Array, low: float, high: float) -> Array:
        """Between two log spots, by paths from `start` that each weigh exp(tilt)."""

        def part(power: int, low: float, high: float) -> Array:
            centre = start + drift + power * variance
            scale = tilt + power * (start + drift + variance / 2)
            a, b = ((end - centre) / math.sqrt(variance) for end in (low, max(low, high)))
            a, b = np.where(a > 0, [-b, -a], [a, b])  # The lower tail keeps its digits.
            return np.exp(scale + log_ndtr(b)) - np.exp(scale + log_ndtr(a))

        value = (claim.bond + claim.cash) * part(0, low, high)
        if claim.vanillas:
            strike = math.log(claim.strike)
            ends = (max(low, strike), high) if claim.is_call else (low, min(high, strike))
            value += (1 if claim.is_call else -1) * (part(1, *ends) - claim.strike * part(0, *ends))
        return value

    inside, mirror = x.clip(low, high), high if math.isfinite(high) else low
    turns = range(-REFLECTIONS, REFLECTIONS + 1) if math.isfinite(high - low) else [0]
    value = paid(contract.if_hit, x, 0 * x, -math.inf, math.inf)
    for shift in (2 * turn * (high - low) if turn else 0.0 for turn in turns):
        for sign, start in ((1, inside + shift), (-1, 2 * mirror - inside + shift)):
            terms = start, drift / variance * (start - inside), low, high
            value += sign * (paid(contract.if_unhit, *terms) - paid(contract.if_hit, *terms))
    return value
