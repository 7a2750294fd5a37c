"""What can happen to a deal: where and when, and what is then owed."""

import datetime
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from superhedge.arrays import Array
from superhedge.contracts.claims import Barrier, Claim
from superhedge.contracts.deal import Option
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import after_the_mornings, in_the_morning, observed_times
from superhedge.hedging.terms import Dividend


class Place(NamedTuple):
    """Times and spots, between which no price jumps. An open end of the spots is infinite."""

    start: float
    end: float
    low: float
    high: float


class Look(NamedTuple):
    """The barrier is watched at `seen`, and was last at `before`. A hit is then `sold`."""

    before: float
    seen: float
    sold: float


@dataclass(frozen=True)
class Event:
    """At a hit the whole portfolio is sold. Unhit, only what outlives the deal is.

    Spot is near a barrier at a "hit", and anywhere in its places at the other events.
    """

    name: Literal["hit", "opening", "step", "unhit"]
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
    early = instruments.maturity < option.maturity
    mornings = instruments.maturity[early & in_the_morning(instruments, today)]
    looks = _looks(option, instruments, today)
    near += _after_drops(option, gap, drops, observations, looks)
    near += _before_steps(option, gap, drops, mornings)
    stepped = [*_after_steps(option, gap, drops, looks)]
    return [
        Event("hit", [*_while_live(option, near, mornings)], option.if_hit),
        Event("opening", [*_openings(option, option.opening(today), mornings)], option.if_hit),
        Event("step", stepped, option.if_hit),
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
    for t, barrier in itertools.product(times, option.barriers):
        yield Place(t, t, *sorted([barrier.at(opens).level, barrier.outward * math.inf]))


def _spots(
    barrier: Barrier, outer: float, gap: float, drops: list[Dividend], t: float
) -> tuple[float, float]:
    """From the barrier to the gap past the level `outer`, at that time."""
    low, high = sorted([barrier.level, outer * (1 + barrier.outward * gap)])
    # A dividend that may be paid already is priced as one to come, on a spot that much higher.
    kept = math.prod(1 - x.share for x in drops if x.earliest is not None and x.earliest < t < x.t)
    return low, high / kept


def _looks(option: Option, instruments: Instruments, today: datetime.date | None) -> list[Look]:
    """Each that follows a step. If the barrier is watched continuously, it comes at once."""
    times = option.observations(today)
    if times is None:
        opens, closes = option.live
        steps = [(t, math.nextafter(t, math.inf)) for t in option.step_times if opens <= t < closes]
        return [Look(t, after, after) for t, after in steps]
    if not option.step_times:
        return []
    # An expiry that counts as an observation may lie a little before or after it.
    moved = observed_times(instruments, option, today)
    sales = after_the_mornings(instruments, option, today)
    assert moved is not None
    assert sales is not None
    looks = set[Look]()
    for seen, sold in ((times, sales), (moved, moved)):
        # The first observation of a window is its opening, so nothing precedes it.
        before = [seen[0] if option.live[0] else 0.0, *seen[:-1]]
        looks.update(map(Look, before, seen, sold))
    return sorted(x for x in looks if option.corridor_at(x.before) != option.corridor_at(x.seen))


def _after_steps(
    option: Option, gap: float, drops: list[Dividend], looks: list[Look]
) -> Iterator[Place]:
    """When a level has stepped toward spot, spot may be anywhere that the old one allowed."""
    for look, barrier in itertools.product(looks, option.barriers):
        old, new = barrier.at(look.before), barrier.at(look.seen)
        if not old.is_past(new.level):
            yield Place(look.sold, look.sold, *_spots(new, old.level, gap, drops, look.sold))


def _before_steps(
    option: Option, gap: float, drops: list[Dividend], mornings: Array
) -> Iterator[Place]:
    """A level holds until the close of its date, when that morning's options have settled."""
    for t, barrier in itertools.product(option.step_times, option.barriers):
        old = barrier.at(t)
        for close in _moments(t, mornings)[1:]:
            yield Place(close, close, *_spots(old, old.level, gap, drops, close))


def _crossings(
    option: Option, maturities: Array, gap: float, drops: list[Dividend]
) -> Iterator[Place]:
    """Prices jump just after an expiry and at an ex-date, so each of those ends an interval.

    So does a step, which is like an expiry in that its own time belongs to what came before.
    """
    lasts = {*maturities.tolist(), *option.step_times, option.maturity}
    dates = {x.t for x in drops}
    marks = lasts | dates | {x.earliest for x in drops if x.earliest}
    start = 0.0
    for mark in sorted(x for x in marks if x <= option.maturity):
        end = math.nextafter(mark, 0) if mark in dates else mark
        for barrier in (x.at(mark) for x in option.barriers):
            yield Place(start, max(start, end), *_spots(barrier, barrier.level, gap, drops, end))
            if mark in dates and mark in lasts:  # That instant is in neither interval.
                yield Place(mark, mark, *_spots(barrier, barrier.level, gap, [], mark))
        start = math.nextafter(mark, math.inf) if mark in lasts else mark


def _after_drops(
    option: Option, gap: float, drops: list[Dividend], observations: Array | None, looks: list[Look]
) -> Iterator[Place]:
    """Dividends can carry spot through a down barrier, and the next observation sees them all."""
    kept = dict[float, float]()
    for drop in drops:
        seen = [] if observations is None else observations[observations >= drop.t][:1].tolist()
        for t in {drop.t, *seen}:
            kept[t] = kept.get(t, 1.0) * (1 - drop.share)
    for (t, share), barrier in itertools.product(sorted(kept.items()), option.barriers):
        if barrier.outward > 0:
            continue
        # The close of a step's date may count as just after it. Spot may come from an old level.
        times = [t, math.nextafter(t, 0), *(look.before for look in looks if look.sold == t)]
        levels = barrier.level_at(times).tolist()
        yield Place(t, t, min(levels) * min(share, 1 - gap), max(levels))
