"""A book as a table: a row for each deal, and a column for each of its keys."""

import datetime
import difflib
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from superhedge.cases.deals.spelling import is_share, is_tenor
from superhedge.contracts.book import MOST_DEALS, Deal
from superhedge.files import Table, TableOptions, normalise, read_table
from superhedge.files.table import is_missing
from superhedge.files.table_reader import Extract

NAMES = {key: (normalise(key),) for key in Deal.model_fields} | {
    "quantity": ("quantity", "qty"),
    "maturity": ("maturity", "expiry", "expiration", "maturitydate", "expirydate"),
    "strike": ("strike", "strikeprice"),
    "barrier": ("barrier", "barrierlevel"),
}
WORDS = ("type", "name", "underlying", "paid", "rebate_paid")
HARMLESS = re.compile(
    r"notes?|comments?|remarks?|description|(trade|deal)?(id|ref|no|number)|index|unnamed\d*"
    r"|desk|book|trader|account|counterparty|client|customer|tradedate|premium|price|"
)
_DIRECTION = re.compile(r"side|buy|sell|sold|bought|long|short|direction|sign|^bs$")


def read_blotter(
    source: Path | Extract, options: TableOptions
) -> tuple[list[dict[str, Any]], list[str], list[str]]:
    """The deals as their tables would be written, each one's place in the file, and warnings."""
    table = read_table(source, _is_header, options, expected="type, maturity and quantity")
    if len(table) > MOST_DEALS:
        raise table.error(None, f"has {len(table):,} deals; the limit is {MOST_DEALS:,}")
    columns = {key: table.find(*names) for key, names in NAMES.items()}
    _refuse_unknown(table, [j for j in range(len(table.names)) if j not in columns.values()])
    deals: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for key, column in columns.items():
        if column is not None:
            for row, value in _values(table, column, key).items():
                deals[row][key] = value
    places = [str(table.error(row, "")).removesuffix(": ") for row in range(len(table))]
    return deals, places, [f"{table.path}: {remark}" for remark in table.remarks]


def _is_header(cells: Sequence[str]) -> bool:
    return all(set(cells) & set(NAMES[key]) for key in ("type", "maturity", "quantity"))


def _refuse_unknown(table: Table, columns: list[int]) -> None:
    """A term that was passed over would have another deal hedged."""
    for column in columns:
        name = table.names[column]
        if HARMLESS.fullmatch(name) or not any(table.texts(column)):
            continue
        advice = "remove it, or name it `note`"
        if _DIRECTION.search(name):
            advice = "remove it, and write `quantity` as positive if sold and negative if bought"
        elif near := difflib.get_close_matches(name, list(NAMES), 1, 0.7):
            advice = f"name it `{near[0]}`, or remove it"
        raise table.error(None, f"is no key of a deal; {advice}", column)


def _values(table: Table, column: int, key: str) -> dict[int, Any]:
    """By row, without the blanks. Numbers and dates follow the table's own conventions."""
    found: dict[int, Any] = {}
    plain = []
    for row, (cell, text) in enumerate(zip(table.cells(column), table.texts(column), strict=True)):
        if not text or (key != "name" and is_missing(cell)):
            continue
        if key in WORDS:
            found[row] = text.lower() if key.endswith("paid") else text
        elif text[0] in "[{":
            found[row] = _structured(table, row, column)
        elif is_share(text) or is_tenor(text) or (key == "monitoring" and text[0].isalpha()):
            found[row] = text
        else:
            plain.append(row)
    if not plain:
        return found
    rest = table.take(plain)
    if key == "maturity" and rest.holds_dates(column):
        return found | dict(zip(plain, rest.dates(column), strict=True))
    numbers: list[Any] = rest.numbers(column).tolist()
    if key == "monitoring":
        numbers = [int(x) if x.is_integer() else x for x in numbers]
    return found | dict(zip(plain, numbers, strict=True))


def _structured(table: Table, row: int, column: int) -> Any:
    text = table.texts(column)[row]
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except (ValueError, RecursionError):
        cause = f'{text[:40]!r} is not written as in a case file, such as [85, 115] or ["85%", 115]'
        raise table.error(row, cause, column) from None


def of_frame(frame: Any) -> Extract:
    """With each list or mapping in its cells as the text that a file would have."""

    def text(cell: Any) -> Any:
        if isinstance(cell, dict):
            pairs = (f"{text(str(key)[:10])} = {text(x)}" for key, x in cell.items())
            return "{" + ", ".join(pairs) + "}"
        if isinstance(cell, list | tuple):
            return "[" + ", ".join(map(text, cell)) + "]"
        if isinstance(cell, datetime.date):
            return cell.isoformat()[:10]
        return repr(cell) if isinstance(cell, str) else str(cell)

    def written(cell: Any) -> Any:
        return text(cell) if isinstance(cell, dict | list | tuple) else cell

    return Extract.of_frame(
        frame.apply(lambda column: column.map(written)) if len(frame) else frame
    )
