"""When a hit counts, and what is then owed, by the calendar. Marks and backtests share these."""

import bisect
import datetime

from superhedge.hedging.contract import Option
from superhedge.pricing.claims import Claim

Day = datetime.date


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
