"""From a file to a table: find the header and check the shape of the rows."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

from superhedge.errors import InputError
from superhedge.files.formats import delimited
from superhedge.files.formats.workbook import read_sheet
from superhedge.files.options import DEFAULTS, TableOptions
from superhedge.files.table import Cell, Row, Table, normalise, text_of
from superhedge.files.text import decode, read_bytes, shown

MAX_ROWS = 500_000
MAX_COLUMNS = 16_384
HEADER_WITHIN = 200

IsHeader = Callable[[list[str]], bool]


class Excerpt(type(Path())):  # type: ignore[misc]
    """A path that stands for some rows of its file, so that any reader of files can take them."""

    table: Table

    @classmethod
    def of(cls, table: Table) -> "Excerpt":
        excerpt = cls(table.path)
        excerpt.table = table
        return excerpt


def read_table(
    path: Path,
    is_header: IsHeader | None,
    options: TableOptions = DEFAULTS,
    *,
    expected: str = "",
    allow_notes: bool = False,
) -> Table:
    """Read delimited text or a workbook.

    The header is the first row whose normalised cells `is_header` accepts. With None there is
    no header, and every column's name is "". `expected` names the columns a user should supply.
    With `allow_notes`, rows of one cell, such as headings and footers, go to `Table.notes`.
    """
    if isinstance(path, Excerpt):
        return path.table
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: is an old .xls or a password-protected workbook; save it as .xlsx or CSV"
        )
    delimiter = None
    if data.startswith(b"PK\x03\x04"):
        rows = read_sheet(
            path,
            data,
            options,
            holds_table=lambda rows: _find_header(rows, is_header) is not None,
            check_size=lambda count: _check_size(path, count - HEADER_WITHIN),
        )
    else:
        text = decode(path, data, options)
        _check_size(path, text.count("\n") - HEADER_WITHIN)
        lines, declared = delimited.split_lines(text)
        delimiter = declared or _delimiter(path, lines, is_header)
        rows = list(delimited.split_rows(path, lines, delimiter))
    if not rows:
        raise InputError(f"{path}: is empty")
    start = _find_header(rows, is_header)
    if start is None:
        first = shown((delimiter or ",").join(map(text_of, rows[0][1])))
        wanted = f" with {expected}" if expected else ""
        raise InputError(f"{path}: found no header row{wanted}; line {rows[0][0]} is {first}")

    title = [[text_of(cell) for cell in cells] for _, cells in rows[:start]]
    top = rows[start][1]
    if is_header is None:
        header, body = [""] * _width(top), rows
    else:
        header = [text_of(cell) for cell in top[: _width(top)]]
        body = _without_repeats(path, rows[start + 1 :], header, is_header)
    notes = []
    if allow_notes:
        lone = {line: cells for line, cells in body if len(cells) - cells.count("") == 1}
        notes = [(line, "".join(map(text_of, cells))) for line, cells in lone.items()]
        body = [row for row in body if row[0] not in lone]
    _check_size(path, len(body))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{path}: has more than the limit of {MAX_COLUMNS:,} columns")
    model = "the first row" if is_header is None else "the header"
    cells = [_fitted(path, row, len(header), model, delimiter) for row in body]
    if delimiter == ",":
        _check_shifts(path, body, len(top))
    columns: list[Sequence[Cell]] = list(zip(*cells, strict=True)) or [()] * len(header)
    places = [line for line, _ in body]
    return Table(path, title, header, places, columns, options, delimiter, notes)


def _check_size(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")


def _names(cells: Sequence[Cell]) -> list[str]:
    return [normalise(text_of(cell)) for cell in cells[: _width(cells)]]


def _width(cells: Sequence[Cell]) -> int:
    """The number of cells before any trailing delimiters."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def _find_header(rows: Iterable[Row], is_header: IsHeader | None) -> int | None:
    for index, (_, cells) in enumerate(islice(rows, HEADER_WITHIN)):
        if is_header is None or is_header(_names(cells[: MAX_COLUMNS + 1])):
            return index
    return None


def _delimiter(path: Path, lines: list[str], is_header: IsHeader | None) -> str:
    """The delimiter that gives the widest header. A single column counts as comma-separated."""
    if is_header is None:
        return delimited.matrix_delimiter(lines)
    widths = {}
    for mark in reversed(delimited.DELIMITERS):
        with suppress(InputError):  # Quotes need not balance under a wrong delimiter.
            for _, cells in islice(delimited.split_rows(path, lines, mark), HEADER_WITHIN):
                if is_header(_names(cells[: MAX_COLUMNS + 1])):
                    widths[mark] = len(cells)
                    break
    return max(widths, key=lambda mark: widths[mark], default=",")


def _without_repeats(
    path: Path, rows: list[Row], header: list[str], is_header: IsHeader
) -> list[Row]:
    """Drop the header where pages or joined files repeat it."""
    names = _names(header)
    known = set(names)
    probe = next((column for column, name in enumerate(names) if name), 0)
    firsts = {cells[probe] for _, cells in rows if len(cells) > probe}
    suspects = {cell for cell in firsts if cell != "" and normalise(text_of(cell)) in known}
    kept = []
    for line, cells in rows:
        if len(cells) > probe and cells[probe] in suspects:
            if _names(cells) == names:
                continue
            if set(_names(cells)) == known and is_header(_names(cells)):
                raise InputError(f"{path}, line {line}: repeats the header in another order")
        kept.append((line, cells))
    return kept


def _fitted(path: Path, row: Row, width: int, model: str, delimiter: str | None) -> Sequence[Cell]:
    line, cells = row
    if len(cells) == width:
        return cells
    if len(cells) < width and delimiter is None:  # A workbook does not store blank cells.
        return [*cells, *[""] * (width - len(cells))]
    if len(cells) < width:
        cause = f"is cut short: it has {len(cells)} of the {width} cells of {model}"
    elif _width(cells) > width:
        cause = f"has {_width(cells)} cells, but {model} has {width}"
        if delimiter == ",":
            cause += '; a number with a comma in it needs quotes, as in "3,300"'
    else:
        return cells[:width]
    raise InputError(f"{path}, line {line}: {cause}")


def _check_shifts(path: Path, rows: list[Row], width: int) -> None:
    """Catch an unquoted 3,300 whose extra cell is blank and so passes for a trailing comma."""
    usual = max(width, min((len(cells) for _, cells in rows), default=0))
    for line, cells in rows:
        if len(cells) > usual:
            for left, right in pairwise(cells):
                if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}(\.\d*)?", number := f"{left},{right}"):
                    raise InputError(
                        f"{path}, line {line}: has more cells than the other rows; "
                        f'write "{number}" in quotes if it is one number, or drop the last comma'
                    )
