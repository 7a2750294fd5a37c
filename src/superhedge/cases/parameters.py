"""Data under [parameters] that is given by instrument, or comes from a table.

Each form becomes rows of type, maturity, strike and value, so the case itself holds the data.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from superhedge.cases.dates import Dates
from superhedge.cases.portfolios.instrument_table import NAMES, TYPES, read_maturities, read_types
from superhedge.contracts.listed import SAME_TIME, ListedContract
from superhedge.errors import InputError
from superhedge.files import Table, normalise, read_table
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.terms import Market
from superhedge.sections import Section

TERMS = ("type", "maturity", "strike")
KINDS = TYPES | {"cash": "cash", "forward": "forward"}
_KEY = re.compile(r"(call|put|forward)\s+(\S+)\s+(\S+)", re.IGNORECASE)
Row = dict[str, Any]


class Source(Section):
    table: str
    column: str | None = None
    unmatched: Literal["error", "ignore"] = "error"


@dataclass(frozen=True)
class Entry:
    row: Row
    blame: Callable[[str], InputError]


def is_rows(given: Any) -> bool:
    return isinstance(given, list) and bool(given) and all(isinstance(x, dict) for x in given)


def is_file_name(given: Any) -> bool:
    """Other text under the key `table` is an ordinary entry of a mapping."""
    return isinstance(given, str) and Path(given).suffix[1:2].isalpha()


def by_position(parameters: Mapping[str, Any], held: Instruments) -> dict[str, Any]:
    """What the models receive: rows become a mapping from each instrument's number."""
    return {
        name: {i: row["value"] for row in given for i in _matches(row, held)}
        if is_rows(given)
        else given
        for name, given in parameters.items()
    }


def _matches(row: Row, held: Instruments) -> list[int]:
    if row["type"] == "cash":
        return np.flatnonzero(held.is_cash).tolist()
    wanted = ListedContract(row["type"], row["maturity"], row["strike"])
    at = held.listing().nearest(wanted, SAME_TIME)
    return [] if at is None else [at]


@dataclass(frozen=True)
class ParameterReader:
    dates: Dates
    market: Market
    held: Instruments
    base: Path

    def read(self, name: str, given: Any) -> Any:
        """Any other value passes through."""
        key = f"parameters.{name}"
        if is_rows(given):
            rows = enumerate(given, 1)
            return self._matched([self._entry(f"{key}.{k}", name, row) for k, row in rows])
        if not isinstance(given, dict):
            return given
        if is_file_name(given.get("table")):
            return self._table(name, self.dates.origin.validate(Source, given, (key,)))
        if any(_terms(x) for x in given if x != "cash"):
            return self._matched(list(self._keyed(key, given)))
        return given

    def _keyed(self, key: str, given: dict[Any, Any]) -> Iterator[Entry]:
        for label, value in given.items():
            if not (terms := _terms(label)):
                cause = f'{label!r} is no instrument; write "call MATURITY STRIKE", or "cash"'
                raise self.dates.origin.error(key, cause)
            yield self._entry(key, "value", terms | {"value": value})

    def _entry(self, key: str, name: str, given: Row) -> Entry:
        def blame(cause: str) -> InputError:
            return self.dates.origin.error(key, cause)

        others = [x for x in given if x not in TERMS]
        if len(others := [name] if name in others else others) != 1:
            raise blame(f"needs type, maturity, strike and one value, or a value named `{name}`")
        row = {"type": KINDS.get(str(given.get("type", "call")).lower()), "value": given[others[0]]}
        if row["type"] is None:
            raise blame(f"the type must be call, put, forward or cash, not {given['type']!r}")
        if not isinstance(row["value"], int | float | str) or row["value"] != row["value"]:
            raise blame(f"`{others[0]}` must be a number or text")
        if row["type"] != "cash":
            row["maturity"] = self.dates.years(key, given.get("maturity"), self.market.date)
            row["strike"] = given.get("strike")
        return Entry(row, blame)

    def _table(self, name: str, source: Source) -> Any:
        path, expected = self.base / source.table, "two or more columns"
        # A title fills only the first cell of its row.
        table = read_table(
            path, lambda cells: any(cells[1:]), self.dates.options, expected=expected
        )
        table.announce()
        terms = [table.find(*NAMES[term]) for term in TERMS]
        if terms[1] is None and terms[2] is None:
            labels, values = table.texts(0), _values(table, name, source, [0]).tolist()
            for row in (row for row, label in enumerate(labels) if label in labels[:row]):
                raise table.error(row, f"{labels[row]!r} is listed twice; keep one")
            return dict(zip(labels, values, strict=True))
        if terms[1] is None or terms[2] is None:
            raise table.error(None, "needs both a `maturity` and a `strike` column")
        if terms[0] is None and "put" in self.held.type:
            raise table.error(None, "needs a `type` column, since the instruments include puts")
        columns = {
            "type": read_types(table, KINDS),
            "maturity": read_maturities(table, self.market, required=False).tolist(),
            "strike": table.numbers(terms[2], required=False).tolist(),
            "value": _values(table, name, source, [*terms, table.find(*NAMES["symbol"])]).tolist(),
        }

        def entry(row: int) -> Entry:
            cells = {term: column[row] for term, column in columns.items()}
            return Entry(cells, lambda cause: table.error(row, cause))

        return self._matched(list(map(entry, range(len(table)))), source.unmatched == "ignore")

    def _matched(self, entries: list[Entry], ignore: bool = False) -> list[Row]:
        held, values = self.held, dict[int, Any]()
        for entry in entries:
            row, what = entry.row, "cash"
            if row["type"] != "cash":
                if not all(
                    isinstance(row[x], int | float) and not math.isnan(row[x]) for x in TERMS[1:]
                ):
                    raise entry.blame("an option needs a maturity and a strike")
                what = f"the {row['strike']:.10g} {row['type']} of maturity {row['maturity']:.6g}"
            found = _matches(row, held)
            if found and found[0] in values:
                raise entry.blame(f"{what} is listed twice; keep one")
            if not (found or ignore or row["value"] == 0):
                raise entry.blame(
                    f"{what} is not among the case's instruments; add it to them or remove it "
                    'here. With unmatched = "ignore", a table may list more'
                )
            values |= dict.fromkeys(found, row["value"])
        return [
            {term: getattr(held, term)[i].item() for term in TERMS} | {"value": values[i]}
            for i in sorted(values)
        ]


def _terms(label: Any) -> Row | None:
    """The instrument that a key names: "call 0.5 120", ("call", 0.5, 120) or "cash"."""
    if label == "cash":
        return {"type": "cash"}
    if isinstance(label, tuple) and len(label) == 3 and label[0] in KINDS:
        return dict(zip(TERMS, label, strict=True))
    if isinstance(label, str) and (match := _KEY.fullmatch(label.strip())):
        parts = (float(x) if re.fullmatch(r"\d+\.?\d*", x) else x for x in match.groups())
        return dict(zip(TERMS, parts, strict=True))
    return None


def _values(table: Table, name: str, source: Source, keys: list[int | None]) -> Any:
    """The column asked for, or else the one named like the parameter, or else the only one."""
    others = [k for k in range(len(table.names)) if k not in keys]
    column = table.find(normalise(source.column or name))
    if column is None and (source.column or len(others) != 1):
        listed = ", ".join(table.header[k] for k in others) or "none"
        cause = f"has no column `{source.column or name}`; set `column` to one of these: {listed}"
        raise table.error(None, cause)
    return table.numbers(others[0] if column is None else column)
