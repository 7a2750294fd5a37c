"""Grids with strikes along one side and expiries along the other."""

import re

import numpy as np

from superhedge.arrays import Array
from superhedge.files import Table
from superhedge.files.cells.dates import date_readings
from superhedge.files.cells.numbers import number_readings
from superhedge.files.table import Cell
from superhedge.files.text import shown
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.headers import hints, senses
from superhedge.market.chains.columns.vocabulary import QUOTED, TENOR
from superhedge.market.chains.reading import Reading

# As normalised: 8.0E-01 is "80e01", and a month may lead a date.
_LABEL = re.compile(r"\d\w*|atm|[a-z]{3,12}\d{4,6}")
_DELTA = re.compile(r"\d+ ?(?:d|delta|δ) ?(?:c|p|call|put|rr|bf)|\d+ ?(?:delta|δ|c|p|rr|bf)", re.I)
_AXES = frozenset(["strike", "expiry", "maturity"])
_TIMES = frozenset(["expiry", "maturity"])


def is_header(names: list[str]) -> bool:
    """Whether a run of strikes or expiries stands beside a name for the other side, or a blank."""
    marks = "".join("x" if _LABEL.fullmatch(name) else " " for name in names)
    if "xx" not in marks:
        return False
    named = any(_AXES & hints(name) for name in names[: marks.index("xx")])
    return named or (not names[0] and " " not in marks[1:])


def has_only_labels(names: list[str]) -> bool:
    """The same, with any words in the corner."""
    return len(names) > 3 and not names[0][:1].isdigit() and is_header(["", *names[1:]])


def strike_columns(table: Table) -> tuple[Array, list[int]]:
    """The rising numbers that head columns, and those columns. 90% is 0.9."""
    found: dict[float, int] = {}
    for column, header in enumerate(table.header):
        if _kind(header) == "number":
            level = min(filter(None, number_readings(header)), default=0.0)
            if re.fullmatch(r"[1-9]\d?,\d{3}(\.\d+)?", header):  # 4,200 is a strike, not a share.
                level = float(header.replace(",", ""))
            if level <= 0 or level in found:
                raise table.error(None, "is no strike above zero, or is repeated", column)
            found[level] = column
    return np.array(sorted(found)), [found[level] for level in sorted(found)]


def share_divisor(levels: Array) -> int | None:
    """1 or 100 if these can be fractions or percentages of the spot: they lie around it."""
    return next((whole for whole in (1, 100) if levels.min() <= whole <= levels.max()), None)


def cells(table: Table, columns: list[int]) -> Array:
    """A row for each of the table's; NaN where blank."""
    found = np.column_stack([table.numbers(column, required=False) for column in columns])
    signed = [units.has_signs(table, column) for column in columns]
    for index, column in enumerate(columns if any(signed) else ()):
        for row, text in enumerate(table.texts(column)):
            if "%" not in text and found[row, index] > 0:
                cause = f"{shown(text)} has no % sign, but other cells have; write them alike"
                raise table.error(row, cause, column)
    return found


def refuse_mistyped(table: Table, columns: list[int], used: set[int], cause: str) -> None:
    """Name an unknown header among a grid's `columns`, or one beside them that is nearly theirs."""
    first, last = min(columns), max(columns)
    for column in range(max(first - 1, 0), min(last + 2, len(table.header))):
        header = table.header[column]
        if column in columns or column in used or senses(header):
            continue
        is_label = re.search(r"\d", header) and sum(map(str.isalpha, header)) <= 2
        if is_label or first < column < last:
            raise table.error(None, f"{cause}; correct the header, or remove the column", column)


def unfold(reading: Reading) -> None:
    """If the table is a grid, make it one with a row for each cell."""
    table = reading.table
    if not (is_header(table.names) or has_only_labels(table.names)):
        return
    kinds = [_kind(header) for header in table.header]
    meanings = [{sense.meaning for sense in senses(header)} for header in table.header]
    if any(own & {"strike", "symbol"} for own in meanings) and any(
        own & {"bid", "ask"} for own in meanings
    ):
        return
    _refuse_deltas(table)
    header = list(table.header)
    # A corner such as Strike\Days names the rows, and then the columns.
    down, across = [*re.split(r"\\|/|\bvs\b|\bx\b", header[0], maxsplit=1), ""][:2]
    if not any(sense.meaning in _AXES for part in (down, across) for sense in senses(part)):
        down, across = header[0], ""
    labels = [_kind(text) for text in dict.fromkeys(table.texts(0))]
    if (set(labels) == {"time"} and _is(down, "strike")) or (
        "time" in kinds and _is(down, *_TIMES)
    ):
        down, across = across, down
    header[0] = down.strip()
    is_by_strike = kinds.count("time") > 1 or any(_is(name, "strike") for name in header)
    wanted = "time" if kinds.count("time") > 1 else "number"
    if not is_by_strike and "time" not in labels and not any(_is(x, *_TIMES) for x in header):
        raise table.error(
            None,
            "is a grid, but nothing says which side holds the strikes; write `Strike\\Days` or "
            "`Days\\Strike` in its corner, with the rows' name first",
        )
    sides = ["strike"] if is_by_strike else _TIMES
    if not any(_is(name, *sides) for name in header):
        header[0] = "Strike" if is_by_strike else "Expiry"
    if is_by_strike:
        columns = [column for column, kind in enumerate(kinds) if kind == wanted]
        heads: list[Cell] = [header[column] for column in columns]
        name = across.strip() if _is(across, *_TIMES) else "Expiry"
    else:
        heads, columns = _strikes(table)
        name = across.strip() if _is(across, "strike") else "Strike"
    if len(columns) < 2:
        return
    refuse_mistyped(table, columns, {0}, "heads a grid, but is no strike, tenor or full date")
    kept = [i for i, own in enumerate(meanings) if i not in columns and not (i and own & QUOTED)]
    values = cells(table, columns)
    rows, places = (index.tolist() for index in np.nonzero(~np.isnan(values)))
    if not rows:
        raise table.error(None, "is a grid with no number in it")
    quote = "Price" if reading.options.quotes in ("price", "coin") else "Volatility"
    if any(units.has_signs(table, column) for column in columns):
        quote += " (fraction)"
    elif re.search(r"\b(?:i?vol\w*|iv)\W*(?:in )?%", caption(table), re.IGNORECASE):
        quote += " (%)"
    long = table.take(rows)
    body = [long.cells(column) for column in kept]
    body += [[heads[place] for place in places], values[rows, places].tolist()]
    names = [*(header[column] for column in kept), name, quote]
    reading.grid = f"a grid with a row for each {'strike' if is_by_strike else 'expiry'}"
    reading.caption = caption(table)
    reading.table = long.rebuilt(names, body, table)
    _name_the_money(reading)


def caption(table: Table) -> str:
    return " ".join([*(cell for row in table.title for cell in row), table.header[0]])


def _is(header: str, *meanings: str) -> bool:
    return any(sense.meaning in meanings for sense in senses(header.strip()))


def _kind(text: str) -> str:
    if TENOR.fullmatch(text) or date_readings(text) != (None, None):
        return "time"
    return "number" if number_readings(text) != (None, None) else ""


def _strikes(table: Table) -> tuple[list[Cell], list[int]]:
    levels, columns = strike_columns(table)
    heads: list[Cell] = [
        table.header[column] if "%" in table.header[column] else level
        for level, column in zip(levels.tolist(), columns, strict=True)
    ]
    at_money = [column for column, name in enumerate(table.names) if name == "atm"]
    if at_money and len(levels) and not {1, 100} & set(levels):
        return [*heads, "ATM"], [*columns, at_money[0]]
    return heads, columns


def _name_the_money(reading: Reading) -> None:
    """Among shares of the spot, ATM is the whole of it."""
    table = reading.table
    column = next(i for i, header in enumerate(table.header) if _is(header, "strike"))
    texts = table.texts(column)
    others = [row for row, text in enumerate(texts) if text.upper() != "ATM"]
    if 0 < len(others) < len(texts):
        whole = share_divisor(table.take(others).numbers(column))
        if whole is None:
            raise table.error(
                None,
                "has ATM among strikes that are not shares of the spot; write its strike as a "
                "number",
            )
        cell: Cell = "100%" if units.has_signs(table, column) else float(whole)
        pairs = zip(texts, table.cells(column), strict=True)
        body = [table.cells(other) for other in range(len(table.header))]
        body[column] = [cell if text.upper() == "ATM" else own for text, own in pairs]
        reading.table = table.rebuilt(table.header, body, table)


def _refuse_deltas(table: Table) -> None:
    labels = [*table.header[1:], *table.texts(0)]
    if any(map(_DELTA.fullmatch, labels)) or "delta" in units.words(caption(table)):
        cause = "is a grid by delta; name each quote in full, as in ATM, 25D Call or 25D RR"
        raise table.error(None, cause)
