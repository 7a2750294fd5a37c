"""When a hit counts, and what is then owed, by the calendar. Marks and backtests share these."""

import bisect
import datetime

from superhedge.cases.case import Case
from superhedge.contracts.claims import Claim
from superhedge.contracts.deal import Option, Schedule

Day = datetime.date


def schedule_of(case: Case) -> Schedule | None:
    """What a position must record, so that a later change keeps the deal's observations."""
    if case.book:
        return None
    count, today = case.tables.option.monitoring, case.tables.market.date
    if case.position and case.position.schedule:
        return case.position.schedule
    if not (isinstance(count, int) and today):
        return None
    if case.position and count > 1:
        cause = (
            f"is a number, and {case.position.name} does not say from which day they were spaced; "
            "list the deal's dates, as in [2026-03-27, 2026-06-19]"
        )
        raise case.origin.error("option.monitoring", cause)
    return Schedule(today, count)


def live_days(option: Option, start: Day) -> tuple[Day, Day]:
    """The first and the last day on which the barrier is live, for a deal sold on `start`."""
    opens, closes = (round(365 * t) for t in option.live)
    if option.live[0] > 0:  # On the day of the sale, spot may then be anywhere.
        opens = max(opens, 1)
    return start + datetime.timedelta(opens), start + datetime.timedelta(max(opens, closes))


def observed(option: Option, start: Day, days: list[Day]) -> list[Day]:
    """The days that can hit. An observation with no close moves to the next, or else the last."""
    times = option.observations(start)
    if times is None or not days:
        return days
    dates = (start + datetime.timedelta(round(365 * t)) for t in times)
    return [days[k] for k in sorted({bisect.bisect_left(days, x, hi=len(days) - 1) for x in dates})]


def owed(claim: Claim, maturity: Day, today: Day) -> list[tuple[str, Day, float, float]]:
    """The claim as short positions, each a type, an expiry, a strike and a weight."""
    cash = [("cash", maturity, 0.0, -claim.bond), ("cash", today, 0.0, -claim.cash)]
    return [(claim.type, maturity, claim.strike, -claim.vanillas), *cash]
