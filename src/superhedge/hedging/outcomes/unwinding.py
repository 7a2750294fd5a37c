"""A portfolio unwound on simulated paths, and the distribution of what it leaves."""

import math
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.hedging.setting import Setting
from superhedge.hedging.state import State
from superhedge.pricing.simulation.paths import Stops

QUANTILES = (1, 5, 25, 50, 75, 95, 99)  # percent
TAIL = 0.05
PRICES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Unwinding:
    """On each path, discounted to today: what the portfolio fetches, and what the option pays."""

    value: Array
    owed: Array
    side: int

    @property
    def surplus(self) -> Array:
        return self.side * (self.value - self.owed)


def unwind(setting: Setting, weights: Array, stops: Stops, state: State) -> Unwinding:
    """Sell at the hit or at T, under `state` and the path's variance, and pay the exit spread."""
    columns, option = np.flatnonzero(weights), setting.option
    held = weights[columns]
    is_hit = stops.hit & option.can_be_hit  # Past a European barrier, nothing more is sold.
    problem = setting.problem() if setting.exit_cost else None
    value, owed = np.zeros((2, len(stops.hit)))
    size = PRICES_AT_ONCE // (len(columns) + 1)
    for first in range(0, len(value), size):
        rows = np.arange(first, min(first + size, len(value)))
        priced = is_hit[rows] | setting.outlives
        sold, unhit = rows[priced], rows[~priced]
        if len(sold):
            points = setting.scenarios(scenarios_of(setting, stops, sold, state), ~is_hit[sold])
            terms = setting.at_hit(points, columns)
            value[sold], owed[sold] = terms.a @ held, terms.b
            if problem and problem.exit_cost:
                prices, *exposed = problem.exposed(terms, columns, weights)
                value[sold] -= setting.side * problem.exit_cost(points, prices.a, *exposed)
        spots = stops.spot[unhit]
        value[unhit] = setting.instruments[columns].payoffs(spots, option.maturity) @ held
        owed[unhit] = option.if_unhit.payoff(spots)
    discount = setting.carry.discount(0.0, stops.time)
    return Unwinding(discount * value, discount * owed, setting.side)


def settle(setting: Setting, weights: Array, stops: Stops, finals: Array) -> Unwinding:
    """Hold to maturity, hit or not, where spot is `finals`. No model is needed."""
    option, columns = setting.option, np.flatnonzero(weights)
    parts = np.array_split(finals, 1 + len(finals) * len(columns) // PRICES_AT_ONCE)
    held = setting.instruments[columns]
    value = np.concatenate([held.payoffs(x, option.maturity) @ weights[columns] for x in parts])
    due = np.where(stops.hit, option.if_hit.payoff(finals), option.if_unhit.payoff(finals))
    at_once = stops.hit * option.if_hit.cash * setting.carry.discount(0.0, stops.time)
    discount = setting.carry.discount(0.0, option.maturity)
    return Unwinding(discount * value, discount * due + at_once, setting.side)


def outside(setting: Setting, stops: Stops, state: State) -> Mask:
    """Per path and parameter: is it out of the set when options are sold? A payoff needs no model.

    Where only their combination is outside a set that is no box, every parameter is marked.
    """
    low, high = setting.uncertainty.box(setting.state)
    parameters = scenarios_of(setting, stops, np.arange(len(stops.hit)), state)[:, 2:]
    strayed = (parameters < low) | (parameters > high)
    inside = setting.uncertainty.contains(stops.time, parameters, setting.state)
    strayed[~inside & ~strayed.any(axis=1)] = True
    return strayed & (stops.hit & setting.option.can_be_hit | setting.outlives)[:, None]


def scenarios_of(setting: Setting, stops: Stops, rows: Array, state: State) -> Array:
    others = np.tile(state.vector()[1:], (len(rows), 1))
    times = np.where(stops.hit[rows], stops.time[rows], setting.option.maturity)
    return np.column_stack([times, stops.spot[rows], stops.v[rows], others])


def standard_error(sample: Array) -> float:
    return float(np.std(sample, ddof=1) / math.sqrt(len(sample)))


def statistics(sold: Unwinding, cost: float, inside: Mask, tolerance: float) -> dict[str, float]:
    """The figures of one strategy. P&L is surplus - side * (cost - the option's simulated value).

    That value comes from the same paths, so its noise enters every error of the P&L. Each error
    is that of the mean of the figure's influence function.
    """
    surplus = sold.surplus
    pnl = surplus - sold.side * (cost - sold.owed.mean())
    shared = sold.side * sold.owed
    short = surplus < -tolerance
    figures = {"cost": cost}

    def add(name: str, estimate: float, influence: Array) -> None:
        figures[name], figures[f"{name}_error"] = float(estimate), standard_error(influence)

    add("mean_surplus", surplus.mean(), surplus)
    add("mean_pnl", pnl.mean(), surplus + shared)
    add("shortfall_probability", short.mean(), short)
    add("mean_shortfall", np.mean(-surplus * short), surplus * short)
    figures["worst_surplus"] = float(surplus.min())
    figures["worst_surplus_inside"] = float(surplus[inside].min()) if inside.any() else math.nan
    figures["worst_pnl"] = float(pnl.min())
    for percent in QUANTILES:
        level = percent / 100
        reach = min(2 * math.sqrt(level * (1 - level) / len(pnl)), level, 1 - level)
        below, quantile, above = np.quantile(pnl, [level - reach, level, level + reach])
        sparsity = (above - below) / (2 * reach)
        add(f"pnl_q{percent:02}", quantile, shared - sparsity * (pnl <= quantile))
    edge = np.quantile(pnl, TAIL)
    beyond = np.minimum(pnl - edge, 0.0) / TAIL
    add("expected_shortfall", -(edge + beyond.mean()), beyond + shared)
    return figures
