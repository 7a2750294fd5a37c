"""A barrier contract's Greeks, as differences of the PDE's prices.

The trap is refinement: it may stop at another grid after a bump, so every price here uses one grid.
"""

import math
from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing import _observed, pde
from superhedge.pricing.carry import Curve
from superhedge.pricing.claims import Barrier, Claim, Contract
from superhedge.pricing.dynamics import Dynamics

STEP = 0.03  # of the deviation of spot up to maturity


class _Sooner:
    """The contract after some time has passed."""

    def __init__(self, option: Contract, years: float) -> None:
        self.maturity, self.corridor = option.maturity - years, option.corridor
        self.barriers: list[Barrier] = option.barriers
        self.if_hit: Claim = option.if_hit
        self.if_unhit: Claim = option.if_unhit


def barrier_greeks(option: Contract, model: Dynamics, times: Array | None) -> dict[str, float]:
    """Before a hit. Vega is per 1.00 of volatility sqrt(v), and theta is per year."""
    grid = (pde._grids(model) if times is None else _observed.grids(model, times))[1]

    def value(years: float = 0.0, **changes: float) -> float:
        later, moved = _Sooner(option, years), _rolled(replace(model, **changes), years)  # type: ignore[arg-type]
        if times is None:
            return pde.barrier_on_grid(later, moved, grid)
        return pde._observed_on_grid(later, moved, times - years, grid)

    first = option.maturity if times is None else float(times[0])
    step = STEP * model.spot * model.deviation(math.sqrt(first * option.maturity))
    # Beside a barrier that is always watched, the three spots move away from it.
    low, high = option.corridor if times is None else (-math.inf, math.inf)
    step = min(step, (high - low) / 8)
    shift = int(model.spot - step <= low) - int(model.spot + step >= high)
    down, middle, up = (value(spot=model.spot + (shift + k) * step) for k in (-1, 0, 1))
    gamma, now = (up - 2 * middle + down) / step**2, (middle, down, up)[shift]
    volatility, moment = math.sqrt(model.v), min([first, *(t for t, _ in model.drops)]) / 200
    below, above = max(volatility - 0.002, 0.0), volatility + 0.002
    return {
        "delta": (up - down) / (2 * step) - shift * step * gamma,
        "gamma": gamma,
        "vega": (value(v=above**2) - value(v=below**2)) / (above - below),
        "theta": (value(moment) - now) / moment,
    }


def _rolled(model: Dynamics, years: float) -> Dynamics:
    """With the same forward rates and ex-dates, seen from that much later."""

    def later(curve: Curve) -> list[list[float]]:
        ends = np.append(curve.knots[curve.knots > years], curve.knots.max(initial=years) + 1)
        zero = (curve.accrued(ends) - curve.accrued(years)) / (ends - years)
        return np.column_stack([ends - years, zero]).tolist()

    if not years:
        return model
    rate, dividend = later(model.carry.rate), later(model.carry.dividend)
    drops = tuple((t - years, share) for t, share in model.drops)
    return replace(model, rate=rate, dividend=dividend, drops=drops)
