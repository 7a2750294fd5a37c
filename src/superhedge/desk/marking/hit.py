"""Which deals have been hit, from the spots that are known."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from superhedge.contracts.book import Book
from superhedge.contracts.days import day_after
from superhedge.contracts.deal import HALF_A_DAY, Option
from superhedge.desk.marking.fate import Fate
from superhedge.desk.obligations import Day, live_days, observed


@dataclass(frozen=True)
class Spots:
    """`spot` is that of `date`. Of the days that are `settled`, some did so in the `mornings`."""

    date: Day
    spot: float
    settled: dict[Day, float]
    mornings: set[Day]

    def that_count(self, option: Option, maturity: Day) -> list[tuple[Day, float]]:
        """A settlement value stands for a close only if none is known, and it was taken then."""
        is_settled = self.date == maturity and maturity in self.settled
        is_too_late = is_settled and (option.watched or maturity in self.mornings)
        today = [] if is_too_late else [(self.date, self.spot)]
        no_close = {self.date, *self.mornings} - {maturity} if option.watched else set()
        return today + [(day, x) for day, x in self.settled.items() if day not in no_close]


def why_no_hit(option: Option, start: Day, day: Day) -> str:
    """Empty if the calendar allows a hit on that day."""
    opens, closes = live_days(option, start)
    if not opens <= day <= closes:
        return f"the barrier is live only from {opens} to {closes}, so {day} cannot be a hit"
    if option.watched and day not in (days := _observed(option, start)):
        near = min(days, key=lambda other: abs(other - day))
        cause = f"{day} is no such day; the nearest is {near}"
        return f"the barrier is watched {option.watched}, and {cause}"
    return ""


def _observed(option: Option, start: Day) -> list[Day]:
    days = range(1, round(365 * option.maturity) + 1)
    return observed(option, start, [start + datetime.timedelta(k) for k in days])


def fates_of(
    book: Book, start: Day, spots: Spots, told: Mapping[str, Day], flags: bool
) -> tuple[list[Fate], dict[str, Day], list[str]]:
    """Each deal's fate, the day of each barrier's hit, and warnings. `told` are known hits."""
    found, hits, warnings = dict[int, Fate](), dict[str, Day](), list[str]()
    for watch in book.watches:
        day, said = first_hit(watch.terms, start, spots, told.get(watch.name), flags)
        warnings += [f"at {watch.name}, {x}" for x in said] if len(book.deals) > 1 else said
        if day:
            hits[watch.name] = day
        by_maturity = {watch.terms.maturity: day}
        for deal in watch.deals:
            if deal.maturity not in by_maturity:
                by_maturity[deal.maturity] = _hit_of_a_shorter(deal, start, spots, day)
            found[id(deal)] = Fate(deal, watch.name, start, spots.date, by_maturity[deal.maturity])
    fates = [found.get(id(deal)) or Fate(deal, "", start, spots.date) for deal in book.deals]
    return fates, hits, warnings


def _hit_of_a_shorter(deal: Option, start: Day, spots: Spots, hit: Day | None) -> Day | None:
    """It may have matured before its barrier's `hit`, if only on the morning of that day."""
    maturity = day_after(start, deal.maturity)
    if hit and (hit > maturity or (hit == maturity and hit in spots.mornings)):
        hit = None
    return first_hit(deal, start, spots, hit, flags=False)[0]


def first_hit(
    option: Option, start: Day, spots: Spots, stated: Day | None, flags: bool
) -> tuple[Day | None, list[str]]:
    """The first hit that is stated, or that a known spot shows. Also warnings."""
    maturity = day_after(start, option.maturity)
    name, last = "--hit" if flags else "hit", min(spots.date, maturity)
    days = _observed(option, start)
    lead = f"the barrier is watched {option.watched}"
    opens, closes = live_days(option, start)

    def is_past(day: Day, spot: float) -> bool:
        low, high = corridor_on(option, start, day)
        return not low < spot < high

    counted = spots.that_count(option, maturity)
    past = [day for day, spot in counted if day <= last and is_past(day, spot)]
    seen = [day for day in past if (day in days if option.watched else opens <= day <= closes)]
    first = min(filter(None, [*seen, stated]), default=None)
    warnings = [
        f"the settlement value of {day} is past the barrier, but {lead}, and that value is not "
        f"taken for the day's close; if the close was past it too, give that day as {name}"
        for day, spot in spots.settled.items()
        if is_past(day, spot) and day in days and day not in past and not first
    ]
    if first is None and last in past:
        window = f"the barrier is live only from {opens} to {closes}"
        when = lead if opens <= last <= closes else window
        cause = f"spot is past the barrier, but {when}, and not today"
        warnings.append(f"{cause}, so the deal is marked as not hit")
    if option.watched and first == spots.date and not stated:
        warnings.append(f"{lead}: the hit stands only if spot closes past it")
    return first, warnings


def corridor_on(option: Option, start: Day, day: Day) -> tuple[float, float]:
    """The spots between which it stays unhit on that day, if it is watched then."""
    # A level holds for the whole of its last day, also where that is given in years.
    return option.corridor_at(max((day - start).days / 365 - HALF_A_DAY, 0.0))
