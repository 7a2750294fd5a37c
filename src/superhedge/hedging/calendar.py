"""The calendar hedge of Derman, Ergener and Kani (1995), for any single barrier."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.setting import Setting
from superhedge.hedging.terms import Option
from superhedge.pricing.paths import Dynamics

WORTHLESS = 1e-9  # a share of the barrier; dividing by a smaller price would magnify its rounding


@dataclass(frozen=True)
class CalendarHedge:
    """`weights` follow `setting.instruments`. `unmatched` are the dates that could not be met."""

    setting: Setting
    weights: Array
    unmatched: list[float]


def calendar_hedge(setting: Setting, dates: int | None = None) -> CalendarHedge:
    """Match what is owed at the barrier, today and at each expiry before T, under today's p0.

    The variance at a date is its expectation. The expiries are the case's own, or else `dates`
    evenly spaced ones. The options are struck at the barrier and priced by the model.
    """
    option = setting.option
    if dates is None:
        expiries = np.unique(np.append(setting.instruments.maturity, option.maturity))[::-1]
    else:
        expiries = np.linspace(option.maturity, 0, dates, endpoint=False)
    terminal = _terminal_positions(option)
    kind = "call" if option.direction > 0 else "put"
    positions = terminal | {(kind, expiry, option.barrier): 0.0 for expiry in expiries.tolist()}
    held = Instruments.of(*zip(*positions, strict=True))
    weights = np.array([terminal.get(key, 0.0) for key in positions])
    calendar = dataclasses.replace(setting, instruments=held, error_function=None)

    times = np.append(expiries[1:], 0.0)
    model = Dynamics(0.0, *setting.heston.vector())
    points = np.repeat(setting.today, len(times), axis=0)
    points[:, 0], points[:, 1] = times, option.barrier
    points[:, 2] = model.expected_variance(model.v, times)
    terms = calendar.at_hit(points, np.arange(len(held)))
    unmatched = []
    # Latest first: each option has expired by the dates that are already matched.
    for row, expiry in enumerate(expiries.tolist()):
        column = list(positions).index((kind, expiry, option.barrier))
        missing = terms.b[row] - terms.a[row] @ weights
        if abs(missing) <= 1e-3 * WORTHLESS * option.barrier:
            continue
        if terms.a[row, column] > WORTHLESS * option.barrier:
            weights[column] += missing / terms.a[row, column]
        else:
            unmatched.append(float(times[row]))
    return CalendarHedge(calendar, weights, unmatched[::-1])


def _terminal_positions(option: Option) -> dict[tuple[str, float, float], float]:
    """What pays the amount due at T on the unhit side, as (type, maturity, strike): weight."""
    positions = {}
    # A vanilla that pays only past the barrier is the knock-in itself, and no use to a knock-out.
    only_past = option.is_call == (option.direction > 0) and option.is_hit(option.strike)
    if option.knocks_in == only_past:
        positions["call" if option.is_call else "put", option.maturity, option.strike] = 1.0
    if option.knocks_in and option.rebate:
        positions["cash", option.maturity, 0.0] = option.rebate
    return positions
