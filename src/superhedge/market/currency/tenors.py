"""When a tenor ends."""

import calendar
import datetime

_DAYS = {"d": 1, "w": 7, "m": 365 / 12, "y": 365}
_SATURDAY = 5


def days_to(count: float, unit: str, today: datetime.date | None) -> int:
    """Calendar days to the end of `count` days, weeks, months or years: "d", "w", "m" or "y".

    A weekend gives way to the Monday, unless that takes a count of months into the next month.
    """
    months = count * {"m": 1, "y": 12}.get(unit, 0)
    if today is None:
        return round(count * _DAYS[unit])
    end = today + datetime.timedelta(round(count * _DAYS[unit]))
    if months and not months % 1:
        year, month = divmod(12 * today.year + today.month - 1 + int(months), 12)
        last = calendar.monthrange(year, month + 1)[1]
        end = datetime.date(year, month + 1, min(today.day, last))
    if end.weekday() >= _SATURDAY:
        monday = end + datetime.timedelta(7 - end.weekday())
        end = monday - datetime.timedelta(3 * bool(months and monday.month != end.month))
    return (end - today).days
