"""From delimited text to rows of cells."""

import csv
import re
from collections.abc import Iterator
from functools import cache
from itertools import chain
from pathlib import Path

from superhedge.errors import InputError
from superhedge.files.table import Row

# Decimal commas occur in files of the other kinds, so the comma comes last.
DELIMITERS = ("\t", ";", "|", ",")

_DECLARED = re.compile(r'\s*"?sep=([^\w\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_END = "\x00"  # never in decoded text
_OPEN_QUOTE = 'a quote (") opens here and is not closed on this line'


def visible(text: str) -> str:
    return text.replace("\u200b", "").replace("\u200e", "").replace("\u200f", "")


def split_lines(text: str) -> tuple[list[str], str | None]:
    """The lines of a text, and the delimiter that Excel's `sep=;` line declares, if any."""
    text = visible(text)
    declared = _DECLARED.match(text)
    if declared:
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    return text.split("\n"), declared[1] if declared else None


def matrix_delimiter(lines: list[str]) -> str:
    """The delimiter of a table without a header; spaces count too, as NumPy writes them."""
    first = next((line.strip() for line in lines if line.strip()), "")
    return next((mark for mark in (*DELIMITERS, " ") if mark in first), ",")


def split_rows(path: Path, lines: list[str], delimiter: str, above: int = 0) -> Iterator[Row]:
    """The rows that are not blank, with trimmed cells. The file has `above` lines before these."""
    ended = chain((line + "\n" for line in lines), [_END])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    line = 1
    trim = cache(str.strip)  # Equal cells become one object, which makes a large table quicker.
    try:
        for cells in reader:
            if line > len(lines):
                return
            # A stray quote would silently swallow the rows after it into one cell.
            if reader.line_num > line and (
                reader.line_num > len(lines) or _swallows_rows(cells, delimiter)
            ):
                raise InputError(f"{path}, line {above + line}: {_OPEN_QUOTE}")
            cells = list(map(trim, cells))
            if any(cells):
                yield above + line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = _OPEN_QUOTE if reader.line_num > line else "a cell is too long"
        raise InputError(f"{path}, line {above + line}: {cause}") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    least = max(len(cells) - 1, 1)
    return any("\n" in cell and cell.count(delimiter) >= least for cell in cells)
