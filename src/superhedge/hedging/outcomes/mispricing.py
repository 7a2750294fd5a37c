"""A hedge that costs less than the option is worth has bought the model's misfit."""

import numpy as np

from superhedge.arrays import Array
from superhedge.hedging.outcomes.unwinding import standard_error, unwind
from superhedge.hedging.setting import Setting
from superhedge.pricing.barrier.pde import Estimate
from superhedge.pricing.simulation.monte_carlo import fair_value
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

NAMED = 3
ABSURD = 1e-4  # of spot; a solver's noise leaves a worthless option's hedge nearer to zero


def below_zero(setting: Setting, weights: Array, noise: float) -> str:
    """Why this is no super-hedge, if its price is below zero by more than this share of spot."""
    cost, noise = setting.cost(weights), noise * setting.market.spot
    if setting.side < 0 or cost >= -noise:
        return ""
    if not (setting.option.if_hit.is_never_negative and setting.option.if_unhit.is_never_negative):
        return ""
    return (
        f"the portfolio's price is {cost:.6g} per option, though the option never pays less than "
        f"zero. The quotes and the model disagree, or the uncertainty set is too narrow."
        f"{_misses(setting, weights, noise)}"
    )


def mispricing(
    setting: Setting, weights: Array, cost: float, tolerance: float, fair: Estimate | None = None
) -> list[str]:
    """A warning if `cost` is on the wrong side of fair value. `tolerance` is a share of spot."""
    tolerance *= setting.market.spot
    if fair is None:
        if not setting.state.model or _clearly_dearer(setting, weights, cost):
            return []
        option, market = setting.option, setting.market
        fair = fair_value(option, market.dynamics(setting.state), option.observations(market.date))
    if setting.side * (fair.price - cost) <= fair.error + tolerance:
        return []
    wrong = "hedge is cheaper" if setting.side > 0 else "sub-hedge is dearer"
    text = (
        f"The {wrong} than the option's fair value ({cost:.6g} against {fair.price:.6g} "
        f"± {fair.error:.2g}). Either the quotes and the {setting.state.model} parameters "
        "disagree, or the uncertainty box is too narrow."
    )
    return [text + _misses(setting, weights, tolerance)]


def _misses(setting: Setting, weights: Array, tolerance: float) -> str:
    """Sentences on the legs that gain most from the gap between quote and model."""
    traded, model = setting.trade_prices(weights), setting.model_prices
    gain = setting.side * weights * (model - traded)
    legs = [
        f"{setting.instruments.name(i)} ({weights[i]:+.4g} at {traded[i]:.6g}, "
        f"model {model[i]:.4g})"
        for i in np.argsort(-gain)[:NAMED]
        if gain[i] > tolerance
    ]
    if not legs:
        return ""
    text = f" The model misses most on {'; '.join(legs)}."
    if setting.misfit_credit:
        text += " Set hedge.misfit_credit = false to take no credit for that."
    return text


def _clearly_dearer(setting: Setting, weights: Array, cost: float) -> bool:
    """A few paths spare most solves the PDE: fair value is the portfolio's less its surplus."""
    option, model = setting.option, setting.market.dynamics(setting.state)
    times = option.observations(setting.market.date)
    dates = np.append(setting.instruments.maturity, option.maturity).clip(max=option.maturity)
    grid = time_grid(np.append(dates, option.live), 40, times)
    stops = run_to_barrier(model, option.barriers, grid, 1000, 0, times, option.live)
    surplus = unwind(setting, weights, stops, setting.state).surplus
    spare = setting.side * (cost - setting.model_prices @ weights) + surplus.mean()
    return bool(spare > 4 * standard_error(surplus) + 0.2 * abs(surplus).mean())
