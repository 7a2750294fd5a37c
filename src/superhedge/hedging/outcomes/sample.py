"""Simulated paths for a master, and what each instrument brings back on them."""

import datetime
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.deal import Option
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.outcomes.unwinding import scenarios_of
from superhedge.hedging.setting import Setting
from superhedge.hedging.settlements import observed_times
from superhedge.pricing.simulation.paths import Stops, run_to_barrier, time_grid


@dataclass(frozen=True)
class Sample:
    """A row for each path, and a column for each instrument. Amounts are discounted to today.

    `exit` is what the sale of a unit loses. `owed` includes the spread on a knock-in's vanilla
    that must be bought back. A book's paths have several `stops`, so it gives none.
    """

    stops: Stops | None
    value: Array
    exit: Array
    owed: Array


def draw(setting: Setting, count: int, seed: int) -> Sample:
    """Under today's parameters, and in the steps that `simulate` takes by default."""
    option, market, held = setting.option, setting.market, setting.instruments
    model = market.dynamics(setting.state)
    times = counted_times(held, option, market.date)
    dates = np.append(held.maturity, option.maturity).clip(max=option.maturity)
    grid = time_grid(dates, model.default_steps(option.maturity), times)
    stops = run_to_barrier(model, option.barriers, grid, count, seed, times, option.live)
    return outcomes(setting, stops)


def counted_times(held: Instruments, option: Option, today: datetime.date | None) -> Array | None:
    """The observations at which a hit counts, or None if the barrier is always watched."""
    times = observed_times(held, option, today)
    if times is None or option.is_watched_at_maturity:
        return times
    return times[times < option.maturity]


def outcomes(setting: Setting, stops: Stops) -> Sample:
    """As `unwind`, but for a unit of each instrument."""
    option, held = setting.option, setting.instruments
    is_hit = stops.hit & option.can_be_hit
    value = held.payoffs(stops.spot, option.maturity).astype(float)
    owed = option.if_unhit.payoff(stops.spot).astype(float)
    lost = np.zeros_like(value)
    sold = np.flatnonzero(is_hit | setting.outlives)
    if len(sold):
        points = scenarios_of(setting, stops, sold, setting.state)
        points = setting.scenarios(points, ~is_hit[sold])
        terms = setting.at_hit(points, np.arange(len(held)))
        value[sold] = terms.a
        owed[sold] = terms.b
        if cost := setting.exit_cost:
            each = cost.per_unit(points, np.column_stack([terms.a, terms.b]))
            lost[sold] = each[:, : len(held)]
            owed[sold] += setting.side * each[:, len(held) :].sum(axis=1)
    discount = setting.carry.discount(0.0, stops.time)
    return Sample(stops, discount[:, None] * value, discount[:, None] * lost, discount * owed)
