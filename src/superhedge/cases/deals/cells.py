"""The cells of a table as the values of a case's keys. A book and an experiment both read them."""

import re
import tomllib
from collections.abc import Callable
from typing import Any

from superhedge.files import Table
from superhedge.files.table import is_missing
from superhedge.files.table_reader import TOTAL

# Normalised names of the columns that only tell of a row.
HARMLESS = re.compile(
    r"notes?|comments?|remarks?|description|(trade|deal)?(id|ref|no|number)|index|unnamed\d*"
    r"|desk|book|trader|account|counterparty|client|customer|tradedate|premium|price|"
)
_RULE = re.compile(r"[-=_\u2013\u2014]+")
_TOTAL = re.compile(rf"(grand )?{TOTAL.pattern}:?", re.IGNORECASE)


def without_rules(table: Table) -> Table:
    """Without the rows of only dashes and blanks, such as a row of units or a ruled line."""
    columns = [table.texts(column) for column in range(len(table.header))]
    lines = ("".join(texts) for texts in zip(*columns, strict=True))
    rules = [row for row, line in enumerate(lines) if _RULE.fullmatch(line)]
    return without(table, rules, "has only dashes")


def is_total(table: Table, row: int) -> bool:
    """Whether the row's first text is a word such as Total."""
    cells = (table.cells(column)[row] for column in range(len(table.header)))
    first = next((cell for cell in cells if cell != ""), "")
    return isinstance(first, str) and bool(_TOTAL.fullmatch(first))


def without(table: Table, rows: list[int], why: str) -> Table:
    """With a remark on each of these rows."""
    if not rows:
        return table
    for row in rows:
        table.remarks.append(f"{table.place(table.lines[row])} {why}, and is passed over")
    return table.take(sorted(set(range(len(table))) - set(rows)))


def words_in(table: Table, column: int) -> dict[int, str]:
    """By row, without the blanks."""
    cells = zip(table.cells(column), table.texts(column), strict=True)
    return {row: text for row, (cell, text) in enumerate(cells) if not is_missing(cell)}


def values_in(
    table: Table, column: int, is_word: Callable[[str], bool], may_be_dates: bool
) -> dict[int, Any]:
    """By row, without the blanks. Numbers and dates follow the table's own conventions.

    A cell that `is_word` stays text, and one in brackets or braces is read as in a case file.
    """
    found: dict[int, Any] = {}
    plain = []
    for row, text in words_in(table, column).items():
        if text[0] in "[{":
            found[row] = _structured(table, row, column)
        elif is_word(text):
            found[row] = text
        else:
            plain.append(row)
    if not plain:
        return found
    rest = table.take(plain)
    if may_be_dates and rest.holds_dates(column):
        return found | dict(zip(plain, rest.dates(column), strict=True))
    return found | dict(zip(plain, rest.numbers(column).tolist(), strict=True))


def whole_if_possible(given: Any) -> Any:
    """A table does not tell 12 from 12.0, and some keys take only the first."""
    is_whole = isinstance(given, float) and given.is_integer() and abs(given) <= 2**53
    return int(given) if is_whole else given


def _structured(table: Table, row: int, column: int) -> Any:
    text = table.texts(column)[row]
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except (ValueError, RecursionError):
        cause = f'{text[:40]!r} is not written as in a case file, such as [85, 115] or ["85%", 115]'
        raise table.error(row, cause, column) from None
