"""Dates in a case, and times that are written as dates."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

from superhedge.cases.origin import Origin
from superhedge.contracts.deal import Option, Schedule, equally_spaced, still_to_come
from superhedge.errors import InputError
from superhedge.files import TableOptions, parse_date, plain


def has_come(day: Any, today: Any) -> bool:
    return type(day) is type(today) is datetime.date and day <= today


@dataclass(frozen=True)
class Dates:
    """What is neither text nor a date passes through, for the schema to judge."""

    origin: Origin
    options: TableOptions

    def day(self, key: str, given: Any) -> Any:
        try:
            return parse_date(given, self.options) if isinstance(given, str) else plain(given)
        except InputError as fault:
            raise self.origin.error(key, str(fault)) from None

    def years(self, key: str, given: Any, today: Any, source: str = "market.date") -> Any:
        """Actual days over 365. `source` is the setting that gives `today`."""
        if isinstance(given, str) and re.fullmatch(r"\d{1,2}(\.\d*)?", given):
            raise self.origin.error(key, f"write the number of years without quotes: {given}")
        if not isinstance(day := self.day(key, given), datetime.date):
            return given
        if not isinstance(today, datetime.date):
            raise self.origin.error(key, f"the date {day} needs today's date: set {source}")
        if day <= today:
            raise self.origin.error(key, f"{day} is not after {source}, {today}")
        return (day - today).days / 365

    def window(self, option: dict[str, Any], today: Any, source: str = "market.date") -> None:
        """Turn its dates into years. One that has opened already is open from today."""
        key = "option.window"
        given = option.get("window")
        if not (isinstance(given, list) and len(given) == 2):
            return
        opens, closes = (self.day(key, x) for x in given)
        if has_come(closes, today):
            raise self.origin.error(
                key,
                f"closes on {closes}, which is not after {source}, {today}. No hit can come any "
                "more, so the deal is no barrier option now; `mark` values it and its hedge",
            )
        opens = 0.0 if has_come(opens, today) else self.years(key, opens, today, source)
        option["window"] = [opens, self.years(key, closes, today, source)]

    def require_observations(self, option: Option, today: datetime.date | None) -> None:
        """Only the calendar tells whether a window holds any."""
        times = option.observations(today)
        if times is not None and not len(times):
            cause = "holds none of the observations that are yet to come, so no hit can count"
            raise self.origin.error("option.window", f"{cause}; check it and option.monitoring")

    def observations(
        self,
        option: dict[str, Any],
        today: Any,
        schedule: Schedule | None,
        source: str = "market.date",
    ) -> None:
        """Leave the times that are yet to come. A deal that was sold keeps its `schedule`."""
        given, maturity, key = option.get("monitoring"), option.get("maturity"), "option.monitoring"
        is_dated = isinstance(today, datetime.date)
        if isinstance(given, list):
            days = [self.day(key, x) for x in given]
            later = [x for x in days if not (is_dated and type(x) is type(today) and x <= today)]
            option["monitoring"] = [self.years(key, x, today, source) for x in later]
        elif schedule and is_dated and type(given) is int and type(maturity) in (int, float):
            age = (today - schedule.start).days
            life = (round(365 * option["maturity"], 6) + age) / 365
            if age > 0 and life > 0:
                times = equally_spaced(schedule.observations, life, schedule.start)
                option["monitoring"] = still_to_come(times, age)

    def carry(self, market: dict[str, Any], today: Any) -> None:
        """Turn the dates of curves and dividends into years. A past dividend is left out."""
        for name in ("rate", "dividend"):
            for row in market[name] if isinstance(market.get(name), list) else ():
                if isinstance(row, list) and row:
                    row[0] = self.years(f"market.{name}", row[0], today)
        if not isinstance(dividends := market.get("dividends"), list):
            return
        for row in [x for x in dividends if isinstance(x, dict)]:
            for key in sorted({"earliest", "t"} & set(row)):
                day = self.day("market.dividends", row[key])
                if has_come(day, today):
                    row[key] = 0.0
                    if key == "t":
                        dividends.remove(row)
                else:
                    row[key] = self.years("market.dividends", day, today)
