"""An experiment's cases as a table: a row for each case, and a column for each key that it sets."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from superhedge.cases.deals.cells import HARMLESS, is_total, without_rules
from superhedge.errors import InputError
from superhedge.experiments.columns import KEYS, TABLES, column_values, key_named
from superhedge.files import Table, TableOptions, normalise, read_table
from superhedge.files.text import shown

NAME = ("name", "case", "casename")
UNNAMED = "row"


@dataclass(frozen=True)
class CaseTable:
    """`cases` has each row's overrides by its name, in order. `columns` has each key's column."""

    table: Table
    columns: dict[str, int]
    cases: dict[str, dict[str, Any]]

    def error(self, name: str, key: str | None, cause: str) -> InputError:
        column = None if key is None else self.columns[key]
        return self.table.error(list(self.cases).index(name), cause, column)

    def blamed(self, name: str, cause: str) -> InputError:
        """With the row's line, and with the column of a key that `cause` speaks of."""
        keys = list(self.cases[name])
        whole = [key for key in keys if f" {key}" in cause]
        partly = [key for key in keys if re.search(rf"\b{key.rpartition('.')[2]}\b", cause)]
        return self.error(name, next(iter(whole or partly), None), cause)


def read_cases(path: Path, options: TableOptions, most: int) -> CaseTable:
    table = without_rules(_read(path, replace(options, lists=True)))
    if not len(table):
        raise table.error(None, "has no case; give at least one row")
    if len(table) > most:
        raise table.error(None, f"has {len(table):,} cases; the limit is {most:,}")
    if len(table) > 1 and is_total(table, len(table) - 1):
        cause = "looks like a total, which is no case; remove the row, or give it another name"
        raise table.error(len(table) - 1, cause)
    named = table.find(*NAME)
    columns = _columns(table, named)
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for key, column in columns.items():
        for row, value in column_values(table, column, key).items():
            rows[row][key] = value
    table.announce()
    return CaseTable(table, columns, dict(zip(_names(table, named), rows, strict=True)))


def folder_stem(name: str) -> str:
    """A name that any system takes. A row without a name keeps its folder if it moves."""
    if re.fullmatch(rf"{UNNAMED} \d+", name):
        return UNNAMED
    return re.sub(r"^\W|[^\w.+= -]", "_", name, flags=re.ASCII)[:50]


def _read(path: Path, options: TableOptions) -> Table:
    """A title may start as a key does, so a row with a key that is known counts first."""

    def has_a_key(cells: Sequence[str]) -> bool:
        return any(cell in KEYS for cell in cells)

    def may_have_a_key(cells: Sequence[str]) -> bool:
        return any(cell.startswith(tuple(map(normalise, TABLES))) for cell in cells)

    expected = "keys of a case, such as option.barrier"
    try:
        return read_table(path, has_a_key, options, expected=expected)
    except InputError as fault:
        if expected not in str(fault):
            raise
    return read_table(path, may_have_a_key, options, expected=expected)


def _columns(table: Table, named: int | None) -> dict[str, int]:
    """A column that was passed over would have other cases solved than were meant."""
    columns: dict[str, int] = {}
    for column, header in enumerate(table.header):
        key = key_named(header)
        if key is None:
            is_harmless = column == named or HARMLESS.fullmatch(table.names[column])
            if not is_harmless and any(table.texts(column)):
                raise table.error(None, f"is no key of a case; {_advice(header)}", column)
            continue
        for other in columns:
            if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
                cause = f"column {columns[other] + 1} sets {other} too; keep one of them"
                raise table.error(None, cause, column)
        columns[key] = column
    if not columns:
        raise table.error(None, "has no column that is a key of a case, such as option.barrier")
    return columns


def _advice(header: str) -> str:
    keys = list(KEYS.values())
    near = [key for key in keys if normalise(key.rpartition(".")[2]) == normalise(header)]
    near += difflib.get_close_matches(header.lower(), keys, 1, 0.7)
    if near:
        return f"name it `{near[0]}`, or remove it"
    return "write table.key, such as option.barrier, or name it `note`"


def _names(table: Table, column: int | None) -> list[str]:
    texts = [""] * len(table) if column is None else table.texts(column)
    rows: dict[str, int] = {}
    for row, text in enumerate(texts):
        name = " ".join(text.split()) or f"{UNNAMED} {row + 1}"
        if name in rows:
            place = table.place(table.lines[rows[name]])
            cause = f"{shown(name)} is the name on {place} too; give each case its own"
            raise table.error(row, cause, column)
        rows[name] = row
    return list(rows)
