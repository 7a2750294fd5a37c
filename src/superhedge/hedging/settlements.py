"""Which options settle at an observation. At any other time, spot may be anywhere without a hit."""

import datetime
from dataclasses import replace

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.deal import HALF_A_DAY, Option
from superhedge.contracts.symbols import settles_in_the_morning
from superhedge.hedging.instruments import SAME_TIME, Instruments

DUST = 1e-6  # of one option


def in_the_morning(held: Instruments, today: datetime.date | None) -> Mask:
    days = [today and today + datetime.timedelta(round(365 * t)) for t in held.maturity.tolist()]
    found = map(settles_in_the_morning, held.series.tolist(), held.symbol.tolist(), days)
    return np.fromiter(found, bool, len(held))


def unwatched(held: Instruments, option: Option, today: datetime.date | None) -> Mask:
    """The options that settle before T, and at no observation."""
    is_early = held.maturity < option.maturity
    if not option.can_be_hit:
        return is_early
    opens, closes = option.opening(today), option.live[1]
    missed = (held.maturity < opens) | (held.maturity > closes)
    # Options of one expiry are valued together, so one morning series decides for all.
    if (times := option.observations(today)) is not None:
        missed |= _between(held.maturity, times, option, today)
        missed |= np.isin(held.maturity, held.maturity[in_the_morning(held, today)])
    elif opens and opens in held.maturity[in_the_morning(held, today)]:
        missed |= held.maturity == opens
    return missed & is_early


def _between(expiries: Array, times: Array, option: Option, today: datetime.date | None) -> Mask:
    apart = abs(expiries[:, None] - times).min(axis=1, initial=np.inf)
    if today is None:  # Without a calendar, any expiry is taken for a day's close.
        return (apart > SAME_TIME) & (option.monitoring != "close")
    early = 365 * times[times < option.maturity]
    is_daily = np.allclose(early, early.round(), 0, 1e-6)
    return apart > (HALF_A_DAY if is_daily else SAME_TIME)


def after_the_mornings(
    held: Instruments, option: Option, today: datetime.date | None
) -> Array | None:
    """The observations, each just after any morning settlement of its day."""
    if (times := option.observations(today)) is None:
        return None
    gone = held.maturity[in_the_morning(held, today) & (held.maturity < option.maturity)]
    same_day = abs(gone[:, None] - times) <= HALF_A_DAY
    settled = (same_day * np.nextafter(gone, np.inf)[:, None]).max(axis=0, initial=0.0)
    return np.maximum(times, settled)


def observed_times(held: Instruments, option: Option, today: datetime.date | None) -> Array | None:
    """The observations, each moved to the expiry that counts as it. Years may miss a day's end."""
    if (times := option.observations(today)) is None:
        return None
    watched = held.maturity[~unwatched(held, option, today) & (held.maturity < option.maturity)]
    if not len(times):
        return times
    nearest = abs(watched[:, None] - times).argmin(axis=1)
    return np.unique([*np.delete(times, nearest), *watched, *times[times == option.maturity]])


def never_owed(held: Instruments, exposed: Mask, side: int) -> Instruments:
    """With bounds that keep the hedge from owing these."""
    lower, upper = (
        np.where(exposed, side * np.maximum(side * x, 0), x) for x in (held.lower, held.upper)
    )
    return replace(held, lower=lower, upper=upper)


def owed_without_a_hit(
    held: Instruments, weights: Array, option: Option, today: datetime.date | None
) -> int | None:
    """A row of a settlement at which the portfolio can lose. `weights` are positive if bought."""
    exposed = ~held.may_hedge(option) | unwatched(held, option, today)
    for row in np.flatnonzero(exposed & (weights < -DUST)).tolist():
        together = (held.maturity == held.maturity[row]) & (held.series == held.series[row])
        legs, sizes = held[together & exposed], weights[together & exposed]
        spots = np.append(legs.strike, 0.0)
        paid = legs.payoffs(spots, held.maturity[row]) @ sizes
        if paid.min() < -DUST * spots.max() or sizes @ legs.rises < -DUST:
            return row
    return None
