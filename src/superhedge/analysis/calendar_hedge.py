"""The calendar hedge of Derman, Ergener and Kani (1995), for a call, a put or a touch."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.deal import Option
from superhedge.errors import InputError
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.setting import Setting

WORTHLESS = 1e-9  # a share of the barrier; dividing by a smaller price would magnify its rounding


@dataclass(frozen=True)
class CalendarHedge:
    """`weights` follow `setting.instruments`. `unmatched` are the dates that could not be met."""

    setting: Setting
    weights: Array
    unmatched: list[float]


def what_it_lacks(option: Option) -> str:
    """Empty if the deal has a calendar hedge."""
    needs = "the calendar hedge needs"
    if not option.can_be_hit:
        return f"option: {needs} a barrier that can be hit before maturity"
    if option.is_partial:
        return f"option.window: {needs} a barrier that is always live"
    if option.step_times:
        return f"option.barrier: {needs} a barrier that does not step"
    if option.if_hit.curve or option.if_unhit.curve:
        return f"option.payoff: {needs} a call, a put or a touch"
    return ""


def calendar_hedge(setting: Setting, dates: int | None = None) -> CalendarHedge:
    """Match what is owed at the barrier, today and at each expiry before T, under today's p0.

    The variance at a date is its expectation. The expiries are the case's own, or else `dates`
    evenly spaced ones. The options are struck at the barrier and priced by the model.
    """
    option = setting.option
    if lack := what_it_lacks(option):
        raise InputError(lack)
    if dates is None:
        expiries = np.append(setting.instruments.maturity, option.maturity)
        expiries = np.unique(expiries.clip(max=option.maturity))[::-1]
    else:
        expiries = np.linspace(option.maturity, 0, dates, endpoint=False)
    terminal = _terminal_positions(option)
    struck = [[(x.type, end, x.level) for x in option.barriers] for end in expiries.tolist()]
    positions = terminal | {key: 0.0 for keys in struck for key in keys}
    held = Instruments.of(*zip(*positions, strict=True))
    weights = np.array([terminal.get(key, 0.0) for key in positions])
    calendar = dataclasses.replace(setting, instruments=held, error_function=None)

    model, unmatched = setting.market.dynamics(setting.state), []
    # Latest first: each option has expired by the dates that are already matched.
    for keys, t in zip(struck, [*expiries[1:].tolist(), 0.0], strict=True):
        points = np.repeat(setting.today, len(keys), axis=0)
        points[:, 0], points[:, 2] = t, model.expected_variance(model.v, t)
        points[:, 1] = levels = np.array([key[2] for key in keys])
        a, b = calendar.at_hit(points, np.arange(len(held)))[:2]
        columns, missing = [list(positions).index(key) for key in keys], b - a @ weights
        if (abs(missing) <= 1e-3 * WORTHLESS * levels).all():
            continue
        if (a[:, columns].diagonal() > WORTHLESS * levels).all():
            weights[columns] += np.linalg.solve(a[:, columns], missing)
        else:
            unmatched.append(t)
    return CalendarHedge(calendar, weights, unmatched[::-1])


def _terminal_positions(option: Option) -> dict[tuple[str, float, float], float]:
    """What pays the amount due at T on the unhit side, as (type, maturity, strike): weight."""
    positions = {}
    # A vanilla that pays only past the barrier is no use unhit, and is all that a hit needs.
    for claim, inside in ((option.if_unhit, True), (option.if_hit, False)):
        if claim.vanillas and (claim.most(option.corridor) > 0) == inside:
            positions[claim.type, option.maturity, claim.strike] = 1.0
    if bond := option.if_unhit.bond:
        positions["cash", option.maturity, 0.0] = bond
    return positions
