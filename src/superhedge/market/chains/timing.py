"""The quote date and each option's time to expiry."""

import datetime
import re

import numpy as np
import pandas as pd

from superhedge.files import Table
from superhedge.files.dates import date_readings
from superhedge.files.text import shown
from superhedge.market.chains import titles
from superhedge.market.chains.reading import Reading

_NO_DATE = "the quote date is not in the file"
_DAYS_PER_UNIT = {"days": (1.0,), "years": (365.0, 365.25, 360.0)}


def keep_one_date(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    options = reading.options
    days = sorted(set(frame["date"])) if "date" in frame else []
    if len(days) < 2:
        return frame
    if options.date in days:
        return reading.drop(frame, frame["date"] != options.date, "other date")
    reading.missing.append(
        f"holds {len(days)} quote dates, from {days[0]} to {days[-1]}"
        + (f", but not {options.date}" if options.date else "")
        + f"; to choose one, {options.advice('date', str(days[-1]))}"
    )
    return frame[frame["date"] == days[-1]]  # so that the other checks still run


def with_maturities(
    frame: pd.DataFrame, reading: Reading
) -> tuple[pd.DataFrame, datetime.date | None]:
    """Set `maturity` in years. Where the file falls short, it only tells the expiries apart."""
    options = reading.options
    unit = options.maturity_unit or _named_unit(reading.table, frame)
    date = _quote_date(frame, unit, reading)
    by_column = "maturity" in options.columns or (date is None and unit == "years")
    if "expiry" in frame and not (by_column and "maturity" in frame):
        if date is None:
            reading.ask(_NO_DATE, "date", "YYYY-MM-DD")
        start = date or min(frame["expiry"]) - datetime.timedelta(1)
        return frame.assign(maturity=[(day - start).days / 365 for day in frame["expiry"]]), date
    if "maturity" in frame:
        unit = unit or _evident_unit(frame, reading)
        years = frame["maturity"] / (1 if unit == "years" else 365)
        if years.max() > 100:
            reading.ask(f"{years.max():g} years to expiry is too long", "maturity_unit", "days")
        elif (
            "expiry" not in frame and date and unit == "days" and not (frame["maturity"] % 1).any()
        ):
            days = frame["maturity"].clip(lower=-1)
            frame = frame.assign(expiry=[date + datetime.timedelta(count) for count in days])
    elif "years" in frame:
        years = frame["years"]
    else:
        years = pd.Series(np.nan, frame.index)
        reading.missing.append(
            f"no column gives the expiry in full; {options.column_advice('expiry')}"
            f", or for a single expiry {options.advice('expiry', 'YYYY-MM-DD')}"
        )
        if date is None:
            reading.ask(_NO_DATE, "date", "YYYY-MM-DD")
    return frame.assign(maturity=years, expiry=frame.get("expiry")), date


def _header(table: Table, frame: pd.DataFrame) -> str:
    return table.header[frame["maturity_column"].iloc[0]]


def _named_unit(table: Table, frame: pd.DataFrame) -> str | None:
    if "maturity" not in frame:
        return None
    header = _header(table, frame).lower()
    if re.search("day|dte|tage", header):
        return None if re.search("trading|business", header) else "days"
    return "years" if re.search("year|yte|jahr", header) else None


def _evident_unit(frame: pd.DataFrame, reading: Reading) -> str:
    table = reading.table
    spans = frame["maturity"]
    found = f"column {shown(_header(table, frame))} runs from {spans.min():g} to {spans.max():g}"
    # Months reach 120; days that all fall in one week are too rare to be a whole chain.
    if spans.max() > 120:
        reading.notes.append(f"{found}, so it is read as calendar days")
        return "days"
    if spans.max() <= 5 and 0 < spans.min() < 1:
        advice = reading.options.advice("maturity_unit", "days")
        reading.warnings.append(f"{found} and is read as years; if it is not, {advice}")
    else:
        reading.ask(f"{found}, in no stated unit", "maturity_unit", "days", "years")
    return "years" if spans.max() <= 30 else "days"


def _quote_date(frame: pd.DataFrame, unit: str | None, reading: Reading) -> datetime.date | None:
    table, options = reading.table, reading.options
    stamped = frame["date"].iloc[0] if "date" in frame else None
    if options.date:
        if stamped and stamped != options.date:
            reading.warnings.append(f"the file is dated {stamped}, but {options.date} is used")
        return options.date
    if stamped:
        return stamped
    expiries = set(frame.get("expiry", ()))
    counted = _counted_back(frame, unit) if expiries and "maturity" in frame else None
    titled = titles.quote_date(table, options.table, expiries)
    if counted:
        if titled and titled != counted:
            reading.warnings.append(
                f"the times to expiry count from {counted}, which is used, but the title says "
                f"{titled}; for that, {options.advice('date', str(titled))}"
            )
        reading.notes.append(f"the quote date is the expiry less {shown(_header(table, frame))}")
        return counted
    if titled:
        reading.notes.append("the quote date is from the title or footer")
    if titled or not expiries:
        return titled
    spelt = titles.dates_in(table.path.stem.replace("_", " "))
    named = {day for _, text in spelt for day in date_readings(text) if day}
    if len(named) == 1 and (day := named.pop()) not in expiries and day < max(expiries):
        reading.warnings.append(
            f"the quote date {day} is taken from the file's name; if it is wrong, "
            + options.advice("date", "YYYY-MM-DD")
        )
        return day
    return None


def _counted_back(frame: pd.DataFrame, unit: str | None) -> datetime.date | None:
    """The day from which every expiry is its stated time away, if there is exactly one."""
    pairs = frame.loc[frame["maturity"] > 0, ["expiry", "maturity"]].drop_duplicates()
    if pairs["expiry"].nunique() < (1 if unit == "days" else 2):
        return None
    ends = np.array([day.toordinal() for day in pairs["expiry"]])
    days = set()
    for name in [unit] if unit else _DAYS_PER_UNIT:
        for length in _DAYS_PER_UNIT[name]:
            starts = ends - length * pairs["maturity"].to_numpy()
            if starts[0] > 1 and np.abs(starts - round(starts[0])).max() < 0.05:
                days.add(datetime.date.fromordinal(round(starts[0])))
    return days.pop() if len(days) == 1 else None
