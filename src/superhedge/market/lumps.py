"""Discrete dividends, as a chain's forwards show them."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from superhedge.arrays import Array

Drops = Sequence[tuple[float, float]]  # ex-dates and shares
LEAST = 0.003  # of spot; an index pays less than this on its heaviest day
YIELD_DOUBT = 0.01  # how far a smooth yield may differ between one interval and another


class Lump(NamedTuple):
    """Spot drops by `share` at some time between two expiries."""

    start: float
    end: float
    share: float

    def as_dividend(self) -> dict[str, float]:
        after = self.start and self.start + 0.5 / 365  # That expiry's forward shows no drop.
        return {
            "t": self.end,
            "share": self.share,
            "earliest": min(after, (self.start + self.end) / 2),
        }

    def question(self, today: datetime.date | None) -> str:
        start, end = (
            today + datetime.timedelta(round(365 * t)) if today else f"{t:.6g} years"
            for t in (self.start, self.end)
        )
        return (
            f"the forwards show a dividend of {self.share:.2%} between {start} and {end}. What is "
            f"its ex-date? Set `dividends = [{{t = EX_DATE, share = {self.share:.4g}}}]` under "
            "[market]; a hedge for one date costs less than one for all of them"
        )


def kept(drops: Drops, times: Array) -> Array:
    """The share of spot that is left after the dividends up to each time."""
    return np.prod([np.ones(len(times)), *(1 - share * (times >= t) for t, share in drops)], axis=0)


def find_lumps(times: Array, prepaid: Array, doubt: Array, spot: float | None) -> list[Lump]:
    """Where the discounted forward falls by more than the yield of most intervals explains.

    `doubt` is each forward's error, as a share. A fall before the first expiry cannot be told from
    a stale spot, so a stated spot only helps to find the yield.
    """
    if spot:
        times, prepaid, doubt = np.append(0, times), np.append(spot, prepaid), np.append(0, doubt)
    falls, spans = -np.diff(np.log(prepaid)), np.diff(times)
    if len(falls) < 2:
        return []
    allowed = LEAST + YIELD_DOUBT * spans + 4 * np.hypot(doubt[1:], doubt[:-1])
    yields = falls / spans
    explained = (abs(falls - yields[:, None] * spans) <= allowed).sum(axis=1)
    # Of equally good yields, the smallest: a lump beside a plain interval looks like a large one.
    usual = abs(falls - min(yields[explained == explained.max()], key=abs) * spans) <= allowed
    excess = falls - falls[usual].sum() / spans[usual].sum() * spans
    # A stale expiry shows as a fall beside a rise.
    rise = -np.minimum(np.append(excess[1:], 0), np.append(0, excess[:-1] * (times[:-2] > 0)))
    if spot and len(excess) > 1:
        rise[1] = max(rise[1], -excess[0] * (abs(excess[:2].sum()) <= allowed[1]))
    return [
        Lump(float(times[k]), float(times[k + 1]), round(-float(np.expm1(-excess[k])), 6))
        for k in np.flatnonzero((excess > np.maximum(allowed, 2 * rise)) & (times[:-1] > 0))
    ]
