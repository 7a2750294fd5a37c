"""What the user states, and the position records, of the days since the trade."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from superhedge.cases.portfolios.positions import Position
from superhedge.cases.portfolios.records import HIT, Record
from superhedge.contracts.book import Book, Watch
from superhedge.contracts.days import day_after
from superhedge.contracts.deal import Option
from superhedge.desk.marking.hit import corridor_on, why_no_hit
from superhedge.desk.obligations import Day
from superhedge.errors import InputError

HitLike = Day | str | Sequence[Day | str] | Mapping[Any, Day | str]
EARLIER = "to correct that, mark the position from before it"


class Stated(NamedTuple):
    """A hit. The `barrier` is empty if only its day was given."""

    barrier: str
    day: Day


def stated_hits(given: HitLike | None, day: Callable[[Any], Day]) -> list[Stated]:
    """From a day, from "BARRIER=DAY", from several of those, or from days by barrier."""
    if not given:
        return []
    if isinstance(given, Mapping):
        return [Stated(_as_a_name(str(name)), day(x)) for name, x in given.items()]
    each = given if isinstance(given, list | tuple) else [given]
    parts = (str(one).rpartition("=") for one in each)
    return [Stated(_as_a_name(name), day(text.strip())) for name, _, text in parts]


def _as_a_name(text: str) -> str:
    """A level may be written as any number."""
    try:
        return f"{float(text):.10g}"
    except ValueError:
        return text.strip()


@dataclass(frozen=True)
class Diary:
    """From the trade on `start` to `date`. `recorded` is that part of the position's records."""

    book: Book
    start: Day
    date: Day
    position: Position
    recorded: list[Record]
    flags: bool

    def __post_init__(self) -> None:
        last = max((x.day for x in self.recorded), default=self.date)
        if last > self.date:
            cause = f"records what happened on {last}, but the chain is of {self.date}"
            raise self.position.error(None, f"{cause}; mark the position of that earlier day")

    def settlements(self, given: Mapping[Day, float]) -> dict[Day, float]:
        """Spots by day."""
        known = {x.day: x.spot for x in self.recorded if x.spot is not None}
        for day, level in given.items():
            place = f"the settlement of {day} at {level:g}"
            if not (self.start <= day <= self.date and 0 < level < math.inf):
                cause = f"needs a day from {self.start} to {self.date}, and a spot above zero"
                raise InputError(f"{place}: {cause}")
            if known.get(day, level) != level:
                cause = f"{self.position.name} records it at {known[day]:.10g}"
                raise InputError(f"{place}: {cause}; {EARLIER}")
        return known | dict(given)

    def hits(self, stated: Sequence[Stated]) -> dict[str, Day]:
        """By barrier. Spot cannot pass a barrier without passing the nearer ones."""
        told = self._recorded_hits()
        for barrier, day in stated:
            watch = self._named(barrier) if barrier else self._only_one_on(day)
            self._require_possible(watch, day)
            if told.setdefault(watch.name, day) != day:
                cause = f"{watch.name} was hit on {told[watch.name]} already, and is hit only once"
                raise self._error(f"{cause}; give one day, and none that the position records")
        found = dict(told)
        for name, day in told.items():
            passed = self._named(name).terms
            for watch in self.book.watches:
                if self._is_hit_too(watch.terms, passed, day):
                    found[watch.name] = min(day, found.get(watch.name, day))
        return found

    def _recorded_hits(self) -> dict[str, Day]:
        names = [watch.name for watch in self.book.watches]
        found = {x.sold_at: x.day for x in self.recorded if x.kind == HIT}
        if unknown := sorted(found.keys() - names):
            cause = f"records a hit of {unknown[0]}, but the run has {self._names}"
            raise self.position.error(None, f"{cause}; is it the position of another run?")
        return found

    def _named(self, name: str) -> Watch:
        for watch in self.book.watches:
            if watch.name == name:
                return watch
        raise self._error(
            f"there is no barrier {name!r} that can be hit; the run has {self._names}"
        )

    def _only_one_on(self, day: Day) -> Watch:
        watches = self.book.watches
        if len(watches) > 1:
            watches = [x for x in watches if not why_no_hit(x.terms, self.start, day)]
        if not watches:
            raise self._error(f"no barrier can be hit on {day}; the run has {self._names}")
        if len(watches) > 1:
            name = watches[0].name
            example = f"`--hit {name}={day}`" if self.flags else f'`hit={{"{name}": "{day}"}}`'
            names = ", ".join(watch.name for watch in watches)
            raise self._error(f"{day} could be a hit of {names}; name the barrier, as in {example}")
        return watches[0]

    def _require_possible(self, watch: Watch, day: Day) -> None:
        last = min(self.date, day_after(self.start, watch.terms.maturity))
        if not self.start <= day <= last:
            raise self._error(f"{day} must lie from the trade on {self.start} to {last}")
        if cause := why_no_hit(watch.terms, self.start, day):
            raise self._error(f"at {watch.name}, {cause}" if len(self.book.deals) > 1 else cause)

    def _is_hit_too(self, other: Option, passed: Option, day: Day) -> bool:
        """A touch during the day says nothing of the close."""
        if why_no_hit(other, self.start, day) or (other.watched and not passed.watched):
            return False
        low, high = corridor_on(other, self.start, day)
        lower, higher = corridor_on(passed, self.start, day)
        return lower <= low and high <= higher

    @property
    def _names(self) -> str:
        return ", ".join(watch.name for watch in self.book.watches) or "none"

    def _error(self, cause: str) -> InputError:
        return InputError(f"{'--hit' if self.flags else 'hit'}: {cause}")
