"""Rows of a table that hold no quote: units under the header, and totals."""

import re

from superhedge.files import Table
from superhedge.files.cells.dates import date_readings
from superhedge.files.cells.numbers import MISSING, number_readings
from superhedge.files.table_reader import TOTAL
from superhedge.files.text import shown
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.vocabulary import QUOTED

_DIGIT = re.compile(r"\d")


def is_unit(text: str) -> bool:
    own = [word for word in units.words(text) if word not in units.UNIT_WORDS]
    return bool(units.named(f"({text})")) and len(own) <= 2 and not _DIGIT.search(text)


def without_clutter(table: Table) -> tuple[Table, list[str]]:
    """The table with a row of units moved into its header and without totals, and notes on it."""
    if not len(table):
        return table, []
    header, notes, skipped = table.header, [], set()
    if _holds_units(first := _cells(table, 0)):
        cells = (cell.strip("()[] ") for cell in first)
        header = [_with_unit(table, column, cell) for column, cell in enumerate(cells)]
        notes.append(f"{table.place(table.lines[0])} gives the units of the columns")
        skipped.add(0)
    if totals := [row for row in _totals(table) if row not in skipped]:
        start = table.place(table.lines[totals[0]])
        notes.append(f"totals are no quotes: {len(totals)}, from {start}")
        skipped.update(totals)
    if skipped:
        rest = table.take([row for row in range(len(table)) if row not in skipped])
        # The words of those rows must not hide how a column writes its numbers.
        table = rest.rebuilt(header, [rest.cells(i) for i in range(len(header))], table)
    return table, notes


def _cells(table: Table, row: int) -> list[str]:
    one = table.take([row])
    return [one.texts(column)[0] for column in range(len(table.header))]


def _holds_units(cells: list[str]) -> bool:
    readings = {value for cell in cells for value in number_readings(cell) + date_readings(cell)}
    return readings == {None} and any(map(is_unit, cells))


def _with_unit(table: Table, column: int, cell: str) -> str:
    header = table.header[column]
    if not is_unit(cell):
        return header
    if (own := units.named(header)) and own != units.named(f"({cell})"):
        raise table.error(0, f"gives the unit {shown(cell)}, but the header says {own}", column)
    return header if own else f"{header} ({cell})"


def _wordy(table: Table, column: int) -> set[int]:
    """The rows where a column holds no number or symbol."""
    texts = table.texts(column)
    bare = {text for text in set(texts) if not _DIGIT.search(text) or TOTAL.search(text)}
    return {row for row, text in enumerate(texts) if text in bare} if bare else set()


def _totals(table: Table) -> list[int]:
    """Rows that name no contract, and either say Total or end the table without a quote."""
    meanings = [{sense.meaning for sense in senses(header)} for header in table.header]
    keys = [i for i, own in enumerate(meanings) if own & {"strike", "symbol"}] or [0]
    rows = _wordy(table, keys[0])
    for column in keys[1:] if rows else ():
        rows &= _wordy(table, column)
    if TOTAL.match(_cells(table, len(table) - 1)[0]):
        *above, label = table.texts(0)
        is_underlying = "root" in meanings[0] and (label in above or not above)
        if not is_underlying:
            rows.add(len(table) - 1)  # It may sum the strikes too.
    found = []
    for row in sorted(rows):
        cells = _cells(table, row)
        filled = [own for own, x in zip(meanings, cells, strict=True) if x.lower() not in MISSING]
        is_last = row == len(table) - 1 and not any(own & {*QUOTED, "type"} for own in filled)
        if any(map(TOTAL.search, cells)) or (is_last and keys != [0]):
            found.append(row)
    return found
