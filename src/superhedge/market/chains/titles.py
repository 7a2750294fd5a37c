"""What the text round a table says: its title, headings between rows, and footer."""

import datetime
import math
import re
from bisect import bisect

from superhedge.errors import InputError
from superhedge.files import Table, TableOptions, parse_date
from superhedge.files.dates import date_readings
from superhedge.files.numbers import number_readings

_DATE = re.compile(
    r"(?<![\d.])(?=(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?|20\d{6}"
    r"|\d\d?(?:st|nd|rd|th|\.)?[- ]?[^\W\d_]{3,9}[-,. ]*\d\d(?:\d\d)?"
    r"|\b[^\W\d_]{3,9}\.? \d\d?(?:st|nd|rd|th)?[, ]+'?\d\d(?:\d\d)?)(?![\d:]))"
)
_EXPIRY = re.compile(r"(?:\bexp(?!ort)|matur|verfall)[^\d]*$", re.IGNORECASE)
# Dates of a trade or of the file itself say nothing about the quotes.
_OTHER_DATE = re.compile(r"(?:last trad|export|creat|generat|print|modif)[^\d]*$", re.IGNORECASE)
_STAMP = re.compile(r"\d:\d\d|as o[fn]|date|quote", re.IGNORECASE)
_SPOT = re.compile(
    r"\b(?:last|spot|underlying)(?: (?:price|value|index|close))?\s*[:=|]?\s*(?:[A-Z]+ )?"
    r"\$?(\d[\d.,]*\d)(?![\d/:-])",
    re.IGNORECASE,
)
_SIDE = re.compile(r"\b(call|put)s?\b", re.IGNORECASE)


def dates_in(text: str) -> list[tuple[str, str]]:
    """Each date in a text, after the text that precedes it."""
    found, end = [], 0
    for match in _DATE.finditer(text[:500]):
        if match.start() >= end and date_readings(match[1]) != (None, None):
            found.append((text[end : match.start()], match[1]))
            end = match.end(1)
    return found


def _title(table: Table) -> list[str]:
    return [", ".join(filter(None, row)) for row in table.title]


def _parse(table: Table, text: str, options: TableOptions) -> datetime.date:
    try:
        return parse_date(text, options)
    except InputError as error:
        raise table.error(None, f"outside the table, {error}") from None


def quote_date(
    table: Table, options: TableOptions, expiries: set[datetime.date]
) -> datetime.date | None:
    """The one date above or below the table. A bare date that may be an expiry does not count."""
    footer = [text for line, text in table.notes if line > table.lines[-1]]
    days = set()
    for text in _title(table) + footer:
        for before, spelt in dates_in(text):
            if not _EXPIRY.search(before) and not _OTHER_DATE.search(before):
                day = _parse(table, spelt, options)
                if _STAMP.search(text) or (expiries and day not in expiries):
                    days.add(day)
    return days.pop() if len(days) == 1 else None


def expiries(table: Table, options: TableOptions) -> list[datetime.date] | None:
    """Each row's expiry, from headings between the rows or from a title that names one."""
    headings = [
        (line, found[0][1])
        for line, text in table.notes
        if line < table.lines[-1] and len(found := dates_in(text)) == 1
    ]
    named = [d for text in _title(table) for before, d in dates_in(text) if _EXPIRY.search(before)]
    if headings and table.title and not named and not _STAMP.search(last := _title(table)[-1]):
        named = [spelt for _, spelt in dates_in(last)]
    if len(named) == 1:
        headings.insert(0, (0, named[0]))
    if not headings or headings[0][0] > table.lines[0]:
        return None
    starts = [line for line, _ in headings]
    days = [_parse(table, spelt, options) for _, spelt in headings]
    return [days[bisect(starts, line) - 1] for line in table.lines]


def types(table: Table) -> list[str] | None:
    """Each row's type, where headings such as Calls and Puts divide the rows."""
    texts = [(0, text) for text in _title(table)[-1:]] + table.notes
    headings = [
        (line, found[0].lower()) for line, text in texts if len(found := _SIDE.findall(text)) == 1
    ]
    if not headings or headings[0][0] > table.lines[0]:
        return None
    starts = [line for line, _ in headings]
    return [headings[bisect(starts, line) - 1][1] for line in table.lines]


def sides(table: Table) -> list[str]:
    """The order of CALLS and PUTS in the cells just above the header."""
    cells = table.title[-1] if table.title else []
    found = [words[0].lower() for cell in cells if len(words := _SIDE.findall(cell)) == 1]
    order = list(dict.fromkeys(found))
    return order if len(order) == 2 else ["", ""]


def spot(table: Table, strike: float) -> float | None:
    """A labelled price, or that of a row "name, price, change", if it is near a typical strike."""
    texts = [text for row in table.title for text in _SPOT.findall("|".join(row))]
    for row in table.title[:1]:
        cells = list(filter(None, row))
        if len(cells) == 3 and number_readings(cells[2]) != (None, None):
            texts.append(cells[1])
    for text in texts:
        for value in number_readings(text):
            if value and value > 0 and abs(math.log(value / strike)) < math.log(3):
                return value
    return None
