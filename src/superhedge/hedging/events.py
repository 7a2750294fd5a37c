"""What can happen to a deal: where and when, and what is then owed."""

import datetime
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim
from superhedge.contracts.deal import Option
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import after_the_mornings, in_the_morning
from superhedge.hedging.terms import Dividend


class Place(NamedTuple):
    """Times and spots, between which no price jumps. An open end of the spots is infinite."""

    start: float
    end: float
    low: float
    high: float


@dataclass(frozen=True)
class Event:
    """At a hit the whole portfolio is sold. Unhit, only what outlives the deal is.

    Spot is near a barrier at a "hit", and anywhere in its places at the other events.
    """

    name: Literal["hit", "opening", "unhit"]
    places: list[Place]
    owed: Claim

    @property
    def is_hit(self) -> bool:
        return self.name != "unhit"


def events_of(
    option: Option,
    instruments: Instruments,
    gap: float,
    dividends: list[Dividend],
    today: datetime.date | None,
) -> list[Event]:
    observations = after_the_mornings(instruments, option, today)
    unhit = Event("unhit", [*_at_maturity(option)], option.if_unhit)
    if not option.can_be_hit:
        return [unhit]
    drops = [x for x in dividends if x.t <= option.maturity]
    near = [*_crossings(option, instruments.maturity, gap, drops)]
    near += _after_drops(option, gap, drops, observations)
    early = instruments.maturity < option.maturity
    mornings = instruments.maturity[early & in_the_morning(instruments, today)]
    return [
        Event("hit", [*_while_live(option, near, mornings)], option.if_hit),
        Event("opening", [*_openings(option, option.opening(today), mornings)], option.if_hit),
        unhit,
    ]


def _at_maturity(option: Option) -> Iterator[Place]:
    """A jump in the payoff ends a place."""
    low, high = option.final_corridor
    jumps = [spot for spot, _ in option.if_unhit.curve.jumps]
    ends = [low, *(spot for spot in jumps if low < spot < high), high]
    for start, end in itertools.pairwise(ends):
        last = math.nextafter(end, 0) if end in jumps else end
        yield Place(option.maturity, option.maturity, start, last)


def _moments(t: float, mornings: Array) -> list[float]:
    """That time, and just after it if options have settled that morning."""
    return [t, math.nextafter(t, math.inf)] if t in mornings else [t]


def _while_live(option: Option, places: list[Place], mornings: Array) -> Iterator[Place]:
    opens, closes = option.live
    for place in places:
        start = max(place.start, opens)
        if start <= min(place.end, _moments(closes, mornings)[-1]):
            yield place._replace(start=start, end=min(place.end, max(start, closes)))


def _openings(option: Option, opens: float, mornings: Array) -> Iterator[Place]:
    """Spot is free until a window opens, so it may then be any way past a barrier."""
    times = _moments(opens, mornings) if opens else []
    for t, (level, outward) in itertools.product(times, option.barriers):
        yield Place(t, t, *sorted([level, outward * math.inf]))


def _crossings(
    option: Option, maturities: Array, gap: float, drops: list[Dividend]
) -> Iterator[Place]:
    """Prices jump just after an expiry and at an ex-date, so each of those ends an interval."""
    expiries = {*maturities.tolist(), option.maturity}
    dates = {x.t for x in drops}
    marks = expiries | dates | {x.earliest for x in drops if x.earliest}
    start = 0.0
    for mark in sorted(x for x in marks if x <= option.maturity):
        end = math.nextafter(mark, 0) if mark in dates else mark
        # A dividend that may be paid already is priced as one to come, on a spot that much higher.
        kept = math.prod(
            1 - x.share for x in drops if x.earliest is not None and x.earliest < end < x.t
        )
        for level, outward in option.barriers:
            low, high = sorted([level, level * (1 + outward * gap)])
            yield Place(start, max(start, end), low, high / kept)
            if mark in dates and mark in expiries:  # That instant is in neither interval.
                yield Place(mark, mark, low, high)
        start = math.nextafter(mark, math.inf) if mark in expiries else mark


def _after_drops(
    option: Option, gap: float, drops: list[Dividend], observations: Array | None
) -> Iterator[Place]:
    """Dividends can carry spot through a down barrier, and the next observation sees them all."""
    kept = dict[float, float]()
    for drop in drops:
        seen = [] if observations is None else observations[observations >= drop.t][:1].tolist()
        for t in {drop.t, *seen}:
            kept[t] = kept.get(t, 1.0) * (1 - drop.share)
    for (t, share), (level, outward) in itertools.product(sorted(kept.items()), option.barriers):
        if outward < 0:
            yield Place(t, t, level * min(share, 1 - gap), level)
