"""Several deals on one underlying, and the barriers that they share."""

import collections
import datetime
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field, field_validator

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim
from superhedge.contracts.deal import HALF_A_DAY, ROUNDING, Option

MOST_DEALS = 2000
MOST_BARRIERS = 30
Today = datetime.date | None


class Deal(Option):
    """`quantity` is positive if we sold it, and negative if we bought it."""

    quantity: float = Field(ge=-1e15, le=1e15)
    name: str = Field("", max_length=200)
    underlying: str = Field("", max_length=200)

    @field_validator("quantity")
    @classmethod
    def _not_zero(cls, quantity: float) -> float:
        if not quantity:
            raise ValueError(
                "is zero; remove the deal, or give it as positive if sold and negative if bought"
            )
        return quantity

    @property
    def in_any_case(self) -> Claim:
        """What is due at maturity, hit or not. A knock-in is its vanilla less a knock-out."""
        return Claim(curve=self.if_hit.on_spot) if self.can_be_hit else self.if_unhit

    @property
    def unless_hit(self) -> Claim:
        """What is due at maturity besides, if the barrier is never hit."""
        return Claim.total([(1.0, self.if_unhit), (-1.0, self.in_any_case)])

    @property
    def at_the_hit(self) -> Claim:
        """What is due besides, if it is hit: a rebate, or a touch's payout."""
        return Claim(bond=self.if_hit.bond, cash=self.if_hit.cash)


@dataclass(frozen=True)
class Watch:
    """A barrier with its observations, and the deals that it hits together, the longest first."""

    name: str
    deals: tuple[Deal, ...]

    @property
    def terms(self) -> Deal:
        """Its levels and dates are those of this deal."""
        return self.deals[0]


@dataclass(frozen=True)
class Book:
    """`today` gives the calendar of the observations."""

    deals: tuple[Deal, ...]
    today: Today = None

    @property
    def size(self) -> float:
        """The largest quantity. Bounds, limits and the tolerance count per unit of it."""
        return max(abs(deal.quantity) for deal in self.deals)

    @property
    def gross(self) -> float:
        """All quantities together, per unit of its size."""
        return sum(abs(deal.quantity) for deal in self.deals) / self.size

    @property
    def maturities(self) -> list[float]:
        return sorted({deal.maturity for deal in self.deals})

    @functools.cached_property
    def watches(self) -> list[Watch]:
        """From the lowest barrier to the highest."""
        groups: list[list[Deal]] = []
        by_levels = collections.defaultdict[tuple[float, float], list[list[Deal]]](list)
        for deal in sorted(self.deals, key=lambda deal: -deal.maturity):
            if not deal.can_be_hit:
                continue
            alike = by_levels[deal.corridor_at(deal.live[0])]
            group = next((x for x in alike if _shares_a_watch(x[0], deal, self.today)), None)
            if group is None:
                group = []
                alike.append(group)
                groups.append(group)
            group.append(deal)
            if len(groups) > MOST_BARRIERS:  # The caller refuses it, and should do so quickly.
                break
        groups.sort(key=lambda group: [x.level for x in group[0].barriers])
        names = _names([group[0] for group in groups])
        return [Watch(name, tuple(group)) for name, group in zip(names, groups, strict=True)]

    def label(self, deal: Deal) -> str:
        """Its name, or else its place in the book."""
        place = next(k for k, one in enumerate(self.deals, 1) if one is deal)
        return deal.name or f"deal {place}"

    @property
    def terms(self) -> str:
        """As a heading gives them."""
        deals, barriers = len(self.deals), len(self.watches)
        return (
            f"{deals:,} deal{'s' * (deals != 1)}, {barriers} barrier{'s' * (barriers != 1)}, "
            f"last maturity {self.maturities[-1]:.6g}"
        )


def is_hit_whenever(first: Option, second: Option, until: float, today: Today) -> bool:
    """Whether a hit of the second barrier by that time means that the first was hit too."""
    steps = [t for t in (*first.step_times, *second.step_times) if t < until]
    for t in (*steps, until):
        (low, high), (lower, higher) = first.corridor_at(t), second.corridor_at(t)
        if low < lower or high > higher:
            return False
    ours, theirs = (_observed(x, until, today) for x in (first, second))
    if ours is None:
        opens, closes = first.live
        return opens <= second.live[0] and closes >= min(second.live[1], until)
    if theirs is None:
        return False
    apart = abs(theirs[:, None] - ours).min(axis=1, initial=np.inf)
    return bool((apart <= _precision(first, second, today)).all())


def _shares_a_watch(longer: Option, shorter: Option, today: Today) -> bool:
    until = shorter.maturity
    pairs = (longer, shorter), (shorter, longer)
    return all(is_hit_whenever(first, second, until, today) for first, second in pairs)


def _observed(deal: Option, until: float, today: Today) -> Array | None:
    times = deal.observations(today)
    return None if times is None else times[times <= until + _precision(deal, deal, today)]


def _precision(first: Option, second: Option, today: Today) -> float:
    """An expiry may lie within its day, where a close is at the day's end."""
    at_closes = first.monitoring == second.monitoring == "close"
    return HALF_A_DAY if today and at_closes else ROUNDING


def _names(barriers: Sequence[Option]) -> list[str]:
    """Each one's levels. Where those are the same, how it is watched, and then a number."""
    names = [" or ".join(f"{x.level:.10g}" for x in one.barriers) for one in barriers]
    counts = collections.Counter(names)
    for k, one in enumerate(barriers):
        if counts[names[k]] > 1:
            words = [names[k], one.watched, "in a window" if one.is_partial else ""]
            names[k] = " ".join(filter(None, words))
    seen = collections.Counter[str]()
    for k, name in enumerate(list(names)):
        seen[name] += 1
        if seen[name] > 1:
            names[k] = f"{name} ({seen[name]})"
    return names
