"""Whether a stated close agrees with the spot that the day's quotes imply."""

import datetime
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from superhedge.market.history.at_the_money import AtTheMoney, median

WINDOW, FEWEST = 20, 3  # earlier days that show the usual basis
UNKNOWN_SCATTER = 0.003  # of the basis, until there are that many
NO_BASIS = 0.2  # Carry and dividends never put the nearest forwards this far from spot.
TRADING_DAY = 1 / 252


class Limit(NamedTuple):
    """A miss must pass a share of spot, a number of daily moves, and one of scatters."""

    share: float
    moves: float
    scatters: float

    def of(self, move: float, scatter: float) -> float:
        return max(self.share, self.moves * move, self.scatters * scatter)


DOUBT, WRONG = Limit(0.002, 0.25, 6), Limit(0.005, 1.0, 15)
STALE = Limit(0.001, 0.1, 6)  # A close that repeats the last is suspect already.


class Seen(NamedTuple):
    """A day's stated close, whether it repeats the one before, and the day's quotes."""

    day: datetime.date
    close: float
    repeats: bool
    money: AtTheMoney


class Verdict(NamedTuple):
    implied: float
    is_repair: bool
    cause: str


def judge(today: Seen, earlier: Iterator[Seen]) -> Verdict | None:
    """None if the close stands. `earlier` runs backward, and is read only for a suspect close."""
    if not (implied := today.money.spot()):
        return None
    (spot, error), first = implied, next(iter(today.money.front.values()))
    move = np.nan_to_num(first.volatility) * math.sqrt(TRADING_DAY)
    doubt, wrong = (STALE, STALE) if today.repeats else (DOUBT, WRONG)
    miss = math.log(spot / today.close)
    if abs(miss) <= max(doubt.of(move, 0), 2 * error):
        return None
    before = list(itertools.islice(earlier, 1))
    usable = (x for x in itertools.chain(before, earlier) if not x.repeats and x.money.front)
    past = list(itertools.islice(usable, WINDOW))
    # A day with one expiry shows no carry.
    drift = next((x.money.drift for x in (today, *past) if x.money.drift is not None), 0.0)
    miss, scatter = math.log((today.money.spot(drift) or implied)[0] / today.close), 0.0
    if abs(miss) < NO_BASIS:
        # A dividend or a future leaves a basis that lasts. One that has just ended is no fault.
        miss = min([miss, *_change(today, past, drift)], key=abs)
        scatter = _scatter(past)
    if abs(miss) <= doubt.of(move, scatter if len(past) >= FEWEST else scatter / 2):
        return None
    spot = float(f"{today.close * math.exp(miss):.6g}")
    if before and _are_same(today.money, before[0].money):
        return Verdict(spot, False, "the quotes repeat the previous day's, so they may be stale")
    if past:  # In a crash both fall, and options can overshoot a market that is limit down.
        moves = np.log([today.close / past[0].close, spot / past[0].close])
        move = max(move, abs(moves).min() / 2 * (moves.prod() > 0))
    if abs(miss) <= max(wrong.of(move, scatter), 4 * error):
        return Verdict(spot, False, "either may be right")
    return Verdict(spot, True, "it repeats the previous close" if today.repeats else "")


def _change(today: Seen, past: list[Seen], drift: float) -> list[float]:
    """How far the basis of the same expiries has moved, less carry. Empty if none is shared."""
    changes = []
    for seen, (days, now) in itertools.product(past, today.money.front.items()):
        age = (today.day - seen.day).days
        if (then := seen.money.expiries.get(days + age)) and then.error < math.inf:
            ratio = now.forward / today.close / (then.forward / seen.close)
            changes.append(math.log(ratio) + drift * age / 365)
    return [median(changes)] if changes else []


def _scatter(past: list[Seen]) -> float:
    """Of the basis. A quarter of the days may have had wrong closes themselves."""
    if len(past) < FEWEST:
        return UNKNOWN_SCATTER
    basis = np.log([spot[0] / x.close for x in past if (spot := x.money.spot())])
    return float(np.quantile(abs(basis - median(basis)), 0.75, method="lower"))


def _are_same(today: AtTheMoney, before: AtTheMoney) -> bool:
    """The same quotes give the same forward, but for a day's discount."""
    now, then = (np.array([x.forward for x in day.front.values()]) for day in (today, before))
    return bool(np.isclose(now[:, None], then, 2e-5, 0).any())
