"""Whether a deal has been hit, from the spots that are known."""

import datetime
from dataclasses import dataclass

from superhedge.contracts.deal import Option
from superhedge.desk.obligations import Day, live_days, observed
from superhedge.errors import InputError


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


def first_hit(
    option: Option, start: Day, maturity: Day, spots: Spots, stated: Day | None, flags: bool
) -> tuple[Day | None, list[str]]:
    """The first hit that is stated, or that a known spot shows. Also warnings."""
    name, last = "--hit" if flags else "hit", min(spots.date, maturity)
    life = [start + datetime.timedelta(k) for k in range(1, (maturity - start).days + 1)]
    days = observed(option, start, life)
    lead = f"the barrier is watched {option.watched}"
    if stated and not start <= stated <= last:
        raise InputError(f"{name}: {stated} must lie from the trade on {start} to {last}")
    opens, closes = live_days(option, start)
    window = f"the barrier is live only from {opens} to {closes}"
    if stated and not opens <= stated <= closes:
        raise InputError(f"{name}: {window}, so {stated} cannot be a hit")
    if stated and option.watched and stated not in days:
        near = min(days, key=lambda day: abs(day - stated))
        raise InputError(f"{name}: {lead}, and {stated} is no such day; the nearest is {near}")
    counted = spots.that_count(option, maturity)
    past = [day for day, spot in counted if day <= last and option.is_hit(spot)]
    seen = [day for day in past if (day in days if option.watched else opens <= day <= closes)]
    first = min(filter(None, [*seen, stated]), default=None)
    warnings = [
        f"the settlement value of {day} is past the barrier, but {lead}, and that value is not "
        f"taken for the day's close; if the close was past it too, give that day as {name}"
        for day, spot in spots.settled.items()
        if option.is_hit(spot) and day in days and day not in past and not first
    ]
    if first is None and last in past:
        when = lead if opens <= last <= closes else window
        cause = f"spot is past the barrier, but {when}, and not today"
        warnings.append(f"{cause}, so the deal is marked as not hit")
    if option.watched and first == spots.date and not stated:
        warnings.append(f"{lead}: the hit stands only if spot closes past it")
    return first, warnings
