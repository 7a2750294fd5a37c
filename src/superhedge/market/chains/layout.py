"""Find a chain's header, and which columns describe its calls and which its puts."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from superhedge.errors import InputError
from superhedge.files import Table, normalise, read_table
from superhedge.files.dates import date_readings
from superhedge.files.numbers import MISSING, number_readings
from superhedge.files.text import shown
from superhedge.market.chain import ChainOptions
from superhedge.market.chains import symbols
from superhedge.market.chains.headers import MEANINGS, QUOTED, SIDED, Sense, senses
from superhedge.market.chains.reading import Reading, listing

_Found = dict[str, list[tuple[int, Sense]]]
_PRICES = (("bid", "ask"), ("price",))
_VOLATILITIES = (("bid_volatility", "ask_volatility"), ("volatility",))
_STATED = -1  # the rank of a column that the user names


@dataclass
class Leg:
    """The columns that describe one option in each row. `side` is "" where no header says."""

    side: str
    columns: dict[str, int] = field(default_factory=dict)


@dataclass
class Layout:
    legs: list[Leg]  # from left to right
    quoted: tuple[str, ...]  # the meanings that give the bid and the ask; empty if none does
    has_volatility: bool

    def describe(self) -> str:
        text = "calls and puts side by side" if len(self.legs) == 2 else "one option per row"
        return text + (", terms in the symbol" if "symbol" in self.legs[0].columns else "")

    def headers(self, table: Table) -> dict[str, str]:
        """The columns in use; by number where a header is blank or repeated."""
        named = {}
        for leg, place in zip(self.legs, ("left", "right"), strict=False):
            for meaning, column in leg.columns.items():
                shared = all(other.columns.get(meaning) == column for other in self.legs)
                header = table.header[column]
                if not header or table.names.count(table.names[column]) > 1:
                    header = f"{header} (column {column + 1})".strip()
                named[meaning if shared else f"{leg.side or place}_{meaning}"] = header
        return named


def open_table(path: Path, options: ChainOptions) -> Table:
    """Take the most convincing header: a title may itself hold words such as Symbol and Bid."""
    stated = {normalise(header) for header in options.columns.values()}
    stated = {name for name in stated if not name.isdigit() and name != "none"}
    seen = False

    def is_header(names: list[str], key: str) -> bool:
        nonlocal seen
        # A bare Call heads prices only beside a strike; elsewhere it is a title or a type.
        found = [sense for name in names for sense in senses(name)]
        quotes = {sense.meaning for sense in found if sense.word or key == "strike"} & QUOTED
        if key == "stated":
            accepted = bool(stated) and stated <= set(names) and len(names) > 1
        elif key == "any":
            accepted = sum(map(bool, names)) >= 3 and not any(n[:1].isdigit() for n in names)
        else:
            accepted = bool(quotes) and any(sense.meaning == key for sense in found)
        seen |= accepted
        return accepted

    def attempt(key: str) -> Table:
        return read_table(
            path,
            lambda names: is_header(names, key),
            options.table,
            expected="a strike or a contract symbol, and a bid and an ask or a price",
            allow_notes=True,
        )

    for key in ("strike", "stated", "symbol"):
        try:
            return attempt(key)
        except InputError:
            if seen:
                raise
    return attempt("any")


def recognise(reading: Reading) -> Layout:
    table, options = reading.table, reading.options
    found = _candidates(table, options)
    quoted = _quoted(found, options)
    if not quoted:
        absent = [name for name in ("bid", "ask") if name not in found]
        reading.missing.append(
            f"no column gives the {' or the '.join(absent)}; {options.column_advice(*absent)} "
            "(the meanings `price` and `volatility` take a single quote)"
        )
    legs = _legs(found[quoted[-1]]) if quoted else [Leg("")]
    for meaning, entries in found.items():
        if meaning in QUOTED and meaning not in quoted:
            continue
        if meaning in quoted and entries[0][1].snapshot:
            reading.notes.append(f"the {meaning} is that of the {entries[0][1].snapshot} snapshot")
        clash = not _share_out(legs, meaning, entries) and meaning not in ("open_interest", "time")
        if clash or (meaning in quoted and any(meaning not in leg.columns for leg in legs)):
            listed = ", ".join(f"{i + 1} ({shown(table.header[i])})" for i, _ in entries[:6])
            sided = meaning in SIDED and len(legs) == 2
            names = [f"call_{meaning}", f"put_{meaning}"] if sided else [meaning]
            reading.stop_if_missing(
                f"cannot place the {meaning} among columns {listed}; "
                f"{options.column_advice(*names)}, with a header or a column number"
            )
    return Layout(legs, quoted, "volatility" in found or "ask_volatility" in found)


def _stated(table: Table, options: ChainOptions) -> _Found:
    found: _Found = {}
    for key, header in options.columns.items():
        side, meaning = re.findall(r"^(?:(call|put)_)?(.*)", key.lower().replace("-", "_"))[0]
        aliases = {"implied_vol": "volatility", "iv": "volatility", "mid": "price"}
        meaning = aliases.get(meaning, meaning)
        if meaning not in (SIDED if side else MEANINGS):
            raise table.error(
                None,
                f"{shown(key)} is not a column meaning; choose from {', '.join(MEANINGS)}, "
                "with call_ or put_ before a quote where the two stand side by side",
            )
        entries = found.setdefault(meaning, [])
        columns = [i for i, text in enumerate(table.header) if text == header]
        columns = columns or [i for i, n in enumerate(table.names) if n and n == normalise(header)]
        if not columns and header.isdecimal() and 1 <= int(header) <= len(table.header):
            columns = [int(header) - 1]
        if not columns and header.lower() != "none":
            cause = f"has no column {shown(header)} for {key}; its columns are {listing(table)}"
            raise table.error(None, cause)
        entries += [(column, Sense(meaning, _STATED, side, "")) for column in columns]
    return found


def _candidates(table: Table, options: ChainOptions) -> _Found:
    """For each meaning, the columns with the best claim to it."""
    stated = _stated(table, options)
    taken = {column for entries in stated.values() for column, _ in entries}
    found: _Found = {}
    for column, name in enumerate(table.names):
        if column in taken or not senses(name):
            continue
        cells = [cell for cell in dict.fromkeys(table.texts(column)) if cell.lower() not in MISSING]
        for sense in senses(name):
            if cells and _suits(sense, cells[:: len(cells) // 20 + 1]):
                found.setdefault(sense.meaning, []).append((column, sense))
    # Of several such columns, one that never changes tells no series apart.
    if varied := [e for e in found.get("settlement", ()) if len(set(table.texts(e[0]))) > 1]:
        found["settlement"] = varied
    for meaning, entries in found.items():
        best = min(sense.rank for _, sense in entries)
        snapshot = next(sense.snapshot for _, sense in entries if sense.rank == best)
        found[meaning] = [e for e in entries if (e[1].rank, e[1].snapshot) == (best, snapshot)]
    for meaning, entries in stated.items():
        sides = {sense.side for _, sense in entries}
        if len(sides) == 1 and "" not in sides:
            entries += [e for e in found.get(meaning, ()) if e[1].side not in ("", *sides)]
    return {meaning: sorted(entries) for meaning, entries in (found | stated).items() if entries}


def _suits(sense: Sense, cells: list[str]) -> bool:
    """Whether a sample of cells bears out a header that has several uses."""
    numeric = sum(number_readings(cell) != (None, None) for cell in cells) > len(cells) / 2
    if sense.meaning == "symbol":
        return sum(symbols.parse(cell) is not None for cell in cells) >= len(cells) / 2
    if sense.meaning == "root":
        return sense.word == "secid" or not (numeric or any(map(symbols.parse, cells)))
    if sense.meaning == "type":
        return sense.rank == 0 or any(normalise(cell) in symbols.TYPES for cell in cells)
    if sense.meaning == "date":
        return any(
            date_readings(cell) != (None, None) or re.fullmatch(r"[\d.]{5,}", cell)
            for cell in cells
        )
    if sense.meaning in ("expiry", "time", "style", "multiplier"):
        return True
    if sense.meaning == "settlement":  # Numbers are settlement prices, or flags.
        return not numeric or sense.rank == 0
    if sense.meaning == "maturity":
        return numeric or sense.word != "t"
    return numeric or (sense.meaning in ("strike", "bid", "ask") and sense.rank == 0)


def _quoted(found: _Found, options: ChainOptions) -> tuple[str, ...]:
    order = [*_PRICES, *_VOLATILITIES]
    if options.quotes in ("volatility", "percent"):
        order = [*_VOLATILITIES, *_PRICES]
    stated = {meaning for meaning, entries in found.items() if entries[0][1].rank == _STATED}
    for meanings in sorted(order, key=stated.isdisjoint):
        present = [meaning in found for meaning in meanings]
        if all(present):
            return meanings
        if any(present) and meanings == _PRICES[0]:
            break  # The other half is under a strange header; a last price would be a poor guess.
    return ()


def _legs(entries: list[tuple[int, Sense]]) -> list[Leg]:
    sides = [sense.side for _, sense in entries]
    if {"call", "put"} <= set(sides):
        return [Leg(side) for side in dict.fromkeys(sides) if side]
    # Mid beside Mark is one option quoted twice; Mid beside Mid is two options.
    if sum(sense.word == entries[0][1].word for _, sense in entries) == 2 and not any(sides):
        return [Leg(""), Leg("")]
    return [Leg(sides[0])]


def _share_out(legs: list[Leg], meaning: str, entries: list[tuple[int, Sense]]) -> bool:
    """Give each leg its column for a meaning; False if there are rivals for it."""
    if meaning not in ("strike", "bid", "ask"):  # Of two synonyms, either will do.
        word = entries[0][1].word
        entries = [entry for entry in entries if entry[1].word == word]
    if all(leg.side for leg in legs) and all(sense.side for _, sense in entries):
        for leg in legs:
            own = [column for column, sense in entries if sense.side == leg.side]
            if len(own) > 1:
                return False
            if own:
                leg.columns[meaning] = own[0]
    elif len(entries) == len(legs):
        for leg, (column, sense) in zip(legs, entries, strict=True):
            leg.columns[meaning] = column
            if len(legs) == 2:
                leg.side = leg.side or sense.side
    elif len(entries) == 1 and meaning not in QUOTED:
        if meaning not in ("type", "symbol"):  # One cell cannot name both a call and a put.
            for leg in legs:
                leg.columns[meaning] = entries[0][0]
    else:
        return False
    return True
