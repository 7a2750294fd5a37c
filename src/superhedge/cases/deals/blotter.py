"""A book as a table: a row for each deal, and a column for each of its keys."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from superhedge.cases.deals.cells import (
    HARMLESS,
    is_total,
    values_in,
    whole_if_possible,
    without,
    without_rules,
    words_in,
)
from superhedge.cases.deals.spelling import is_share, is_tenor
from superhedge.contracts.book import MOST_DEALS, Deal
from superhedge.files import Table, TableOptions, normalise, read_table
from superhedge.files.cells.lists import as_written
from superhedge.files.table_reader import Extract

NAMES = {key: (normalise(key),) for key in Deal.model_fields} | {
    "quantity": ("quantity", "qty"),
    "maturity": ("maturity", "expiry", "expiration", "maturitydate", "expirydate"),
    "strike": ("strike", "strikeprice"),
    "barrier": ("barrier", "barrierlevel"),
}
WORDS = ("type", "underlying", "paid", "rebate_paid")
_DIRECTION = re.compile(r"side|buy|sell|sold|bought|long|short|direction|sign|^bs$")


def read_blotter(
    source: Path | Extract, options: TableOptions
) -> tuple[list[dict[str, Any]], list[str], list[str]]:
    """The deals as their tables would be written, each one's place in the file, and warnings."""
    options = replace(options, lists=True)
    table = read_table(source, _is_header, options, expected="type, maturity and quantity")
    table = _without_totals(without_rules(table))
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


def _without_totals(table: Table) -> Table:
    """A deal may be named Total too, but it has a maturity."""
    column = table.find(*NAMES["maturity"])
    assert column is not None
    dated = words_in(table, column)
    totals = [row for row in range(len(table)) if row not in dated and is_total(table, row)]
    return without(table, totals, "is a total")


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
    """By row, without the blanks."""
    if key == "name":
        return {row: text for row, text in enumerate(table.texts(column)) if text}
    if key in WORDS:
        words = words_in(table, column).items()
        return {row: text.lower() if key.endswith("paid") else text for row, text in words}

    def is_word(text: str) -> bool:
        return is_share(text) or is_tenor(text) or (key == "monitoring" and text[0].isalpha())

    found = values_in(table, column, is_word, may_be_dates=key == "maturity")
    if key == "monitoring":
        return {row: whole_if_possible(given) for row, given in found.items()}
    return found


def of_frame(frame: Any) -> Extract:
    """With each list or mapping in its cells as the text that a file would have."""

    def written(cell: Any) -> Any:
        return as_written(cell) if isinstance(cell, dict | list | tuple) else cell

    return Extract.of_frame(
        frame.apply(lambda column: column.map(written)) if len(frame) else frame
    )
