"""A barrier contract's Greeks, as differences of the PDE's prices.

The trap is refinement: it may stop at another grid after a bump, so every price here uses one grid.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim, Contract, corridor_of, step_times_of, watched_times
from superhedge.pricing.barrier import pde
from superhedge.pricing.carry import Curve
from superhedge.pricing.dynamics import Dynamics

STEP = 0.03  # of the deviation of spot up to maturity
BUMP = 0.002  # of volatility
WEEK = 7 / 365
QUARTER = 0.25


class _Sooner:
    """The contract after some time has passed."""

    def __init__(self, option: Contract, years: float) -> None:
        self.maturity, self.can_be_hit = option.maturity - years, option.can_be_hit
        opens, closes = option.live
        self.live = max(opens - years, 0.0), closes - years
        self.barriers = [barrier.later(years) for barrier in option.barriers]
        self.corridor = corridor_of(self.barriers, 0.0)
        self.if_hit: Claim = option.if_hit
        self.if_unhit: Claim = option.if_unhit


def on_one_grid(option: Contract, model: Dynamics, times: Array | None) -> Callable[..., float]:
    """The contract's value under a moved model, and after some years."""
    grid = pde.contract_grids(option, model, times)[1]

    def value(moved: Dynamics, years: float = 0.0) -> float:
        later = _Sooner(option, years)
        return pde.contract_on_grid(later, moved, None if times is None else times - years, grid)

    return value


def barrier_greeks(option: Contract, model: Dynamics, times: Array | None) -> dict[str, float]:
    """Before a hit. Vega is per 1.00 of volatility sqrt(v). Theta is per year, at steady rates."""
    value = on_one_grid(option, model, times)
    watched = watched_times(option.live, times)
    turns = np.append(watched, step_times_of(option.barriers))
    first = float(turns[turns > 0].min())
    step = STEP * model.spot * model.deviation(math.sqrt(first * option.maturity))
    # Beside a barrier that is watched today, the three spots move away from it.
    low, high = option.corridor if watched[0] == 0 else (-math.inf, math.inf)
    step = min(step, (high - low) / 8)
    shift = int(model.spot - step <= low) - int(model.spot + step >= high)
    spots = (model.spot + (shift + k) * step for k in (-1, 0, 1))
    down, middle, up = (value(replace(model, spot=spot)) for spot in spots)
    gamma = (up - 2 * middle + down) / step**2
    now = (middle, down, up)[shift]

    below = max(math.sqrt(model.v) - BUMP, 0.0)
    above = math.sqrt(model.v) + BUMP
    rise = value(replace(model, v=above**2)) - value(replace(model, v=below**2))
    ex_dates = (t for t, _ in model.drops)
    moment = min([first, *ex_dates]) / 200
    moment = min([moment, *model.carry.knots / 2])
    return {
        "delta": (up - down) / (2 * step) - shift * step * gamma,
        "gamma": gamma,
        "vega": rise / (above - below),
        "theta": (value(_rolled(model, moment), moment) - now) / moment,
    }


def steady_rate(rates: Any) -> float:
    """The rate that theta takes for the next day: the curve's mean over a quarter.

    A curve's own first rate is mostly noise. An overnight forward that is 0.1% off is a yield of
    36% a year, and also moves the spot that a chain implies. So if the curve has a point in its
    first week, the quarter starts at its next point after that week, where enough of it is left.
    """
    times = [t for t, _ in rates] if np.ndim(rates) else [QUARTER]
    start = next((t for t in times if t > WEEK), math.inf)
    if start == times[0] or 2 * start > times[-1]:
        start = 0.0
    end = min(start + QUARTER, times[-1])
    curve = Curve(rates)
    return float(curve.accrued(end) - curve.accrued(start)) / (end - start)


def _rolled(model: Dynamics, years: float) -> Dynamics:
    """From that much later, which is before any knot. Meanwhile the steady rates have accrued."""

    def later(rates: Any) -> list[list[float]]:
        curve = Curve(rates)
        ends = np.append(curve.knots, curve.knots.max(initial=years) + 1)
        left = curve.accrued(ends) - steady_rate(rates) * years
        return np.column_stack([ends - years, left / (ends - years)]).tolist()

    drops = tuple((t - years, share) for t, share in model.drops)
    return replace(model, rate=later(model.rate), dividend=later(model.dividend), drops=drops)
