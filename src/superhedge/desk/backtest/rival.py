"""What a desk would do instead: hold the option's delta in the underlying, and adjust it daily."""

import contextlib
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from superhedge.desk.backtest.deal import Deal
from superhedge.errors import InputError
from superhedge.market.history import History
from superhedge.market.history.base import Day
from superhedge.pricing.barrier.images import forward_value

BUMP = 1e-4  # of spot


def delta_net_cost(deal: Deal, history: History, days: Sequence[Day], owed: float) -> float:
    """What is `owed` on the last of the `days`, less the hedge's gains, as of the first of them.

    Each day's delta is Black and Scholes's, at that day's volatility at the money. The rates are
    those of the deal's day. A day without a volatility keeps the one before.
    """
    option, closes = deal.option, [history.close(day) for day in days]
    ends = [deal.maturity] * 2
    discount, present = history.marks(deal.date, ["cash", "forward"], ends, [0.0, 0.0])[0]
    rate = -math.log(discount) / option.maturity
    carry = math.log(present / discount / closes[0]) / option.maturity
    times = [(day - deal.date).days / 365 for day in days]
    gains = traded = held = 0.0
    step = _step(deal, history)
    volatility = history.volatility(deal.date, option.maturity)
    for day, (now, then), (spot, later) in zip(
        days, pairwise(times), pairwise(closes), strict=False
    ):
        left = option.maturity - now
        with contextlib.suppress(InputError):
            volatility = history.volatility(day, left)
        spots, growth = spot * np.array([1 - BUMP, 1 + BUMP]), math.exp(carry * left)
        values = forward_value(option, spots, left, growth, volatility, step)
        delta = math.exp(-rate * left) * float(np.diff(values)[0] / np.diff(spots)[0])
        traded += abs(delta - held) * spot * math.exp(-rate * now)
        gains += delta * (later - spot * math.exp(carry * (then - now))) * math.exp(-rate * then)
        held = delta
    last = math.exp(-rate * times[-1])
    traded += abs(held) * closes[-1] * last
    return owed * last - gains + deal.side * deal.delta_cost * traded


def _step(deal: Deal, history: History) -> float:
    """The years between two days that can hit, as the history had them before the deal."""
    past = [day for day in history.dates if day <= deal.date][-20:]
    usual = np.median(np.diff(np.array(past, "datetime64[D]")).astype(int)) if past[1:] else 1
    step = 1 / 252 if usual <= 3 else usual / 365
    times = deal.option.observations(deal.date)
    return float(step if times is None else max(step, deal.option.maturity / len(times)))
