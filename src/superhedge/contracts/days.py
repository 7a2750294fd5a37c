"""Times in years, as the days on which they fall."""

import datetime


def day_after(start: datetime.date, years: float) -> datetime.date:
    return start + datetime.timedelta(round(365 * years))


def day_of(years: float, today: datetime.date | None) -> str:
    """As a message or a name gives it: a date, or years where there is no calendar."""
    return f"{years:.6g} years" if today is None else str(day_after(today, years))
