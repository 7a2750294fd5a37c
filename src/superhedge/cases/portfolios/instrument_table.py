"""Instrument tables, in and out."""

import difflib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from superhedge.arrays import Array
from superhedge.files import Table, TableOptions, read_table, to_csv
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.terms import Market

NAMES = {
    "type": (
        "type",
        "optiontype",
        "callput",
        "putcall",
        "cp",
        "pc",
        "right",
        "kind",
        "callorput",
        "putorcall",
    ),
    "maturity": ("maturity", "expiry", "expiration", "expirydate", "expirationdate"),
    "strike": ("strike", "strikeprice"),
    "bid": ("bid", "bidprice"),
    "ask": ("ask", "askprice", "offer"),
    "lower": ("lower", "lowerbound"),
    "upper": ("upper", "upperbound"),
    "symbol": ("symbol", "contractsymbol"),
    "coin_price": ("coinprice",),
    "open_interest": ("openinterest",),
    "series": ("series",),
}
FOR_ORDERS = ("coin_price", "open_interest", "series")
TEXTS = ("symbol", "series")
TYPES = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}


def open_table(path: Path, options: TableOptions, expected: str) -> Table:
    """A table whose header names a maturity and a strike."""

    def is_header(cells: Sequence[str]) -> bool:
        return all(set(cells) & set(NAMES[name]) for name in ("maturity", "strike"))

    table = read_table(path, is_header, options, expected=expected)
    table.announce()
    return table


def read_types(table: Table, known: dict[str, str]) -> list[str]:
    """The `type` column. Without one, every row is a call."""
    column = table.find(*NAMES["type"])
    texts = ["call"] * len(table) if column is None else table.texts(column)
    for row, text in enumerate(texts):
        if text.lower() not in known:
            allowed = " or ".join(dict.fromkeys(known.values()))
            raise table.error(row, f"{text[:40]!r} is not {allowed}", column)
    return [known[text.lower()] for text in texts]


def read_maturities(table: Table, market: Market, required: bool = True) -> Array:
    """The `maturity` column in years, from years or from dates."""
    column = table.find(*NAMES["maturity"])
    assert column is not None
    if not table.holds_dates(column):
        return table.numbers(column, required=required)
    days = table.dates(column, required=required)
    if market.date is None:
        raise table.error(None, "holds dates, and needs today's date: set market.date", column)
    return np.array([(day - market.date).days / 365 if day else np.nan for day in days])


def read_instruments(
    path: Path, market: Market, options: TableOptions
) -> tuple[Instruments, Table, list[str]]:
    """The instruments, the table for naming a row in a message, and warnings."""
    table = open_table(path, options, "maturity and strike")
    columns = {name: table.find(*names) for name, names in NAMES.items()}
    warnings = []
    absent = [name for name, column in columns.items() if column is None and name not in FOR_ORDERS]
    for column, name in enumerate(table.names):
        if column in columns.values() or not any(table.texts(column)):
            continue
        # A quote, bound or type that is passed over would change the hedge in silence.
        near = difflib.get_close_matches(name, absent, 1, 0.7) or [x for x in absent if x in name]
        if "type" in absent and {text.lower() for text in table.texts(column)} <= set(TYPES):
            near = ["type"]
        if near:
            raise table.error(None, f"is unknown; name it `{near[0]}`, or remove it", column)
        warnings.append(str(table.error(None, "is not used", column)))
    numbers = {
        name: table.numbers(column, required=name == "strike")
        for name, column in columns.items()
        if column is not None and name not in ("type", "maturity", *TEXTS)
    }
    texts = {name: table.texts(j) for name in TEXTS if (j := columns[name]) is not None}
    types, maturity = read_types(table, TYPES), read_maturities(table, market)
    return Instruments.of(types, maturity, **numbers, **texts), table, warnings


def instruments_csv(instruments: Instruments) -> str:
    """The options as a table that `read_instruments` reads back exactly."""
    options = instruments[instruments.is_option]
    columns = {
        name: column.tolist()
        for name, column in vars(options).items()
        if name != "held"  # It comes from trade.position.
        if (column.any() if name in TEXTS else name == "type" or not np.isnan(column).all())
    }
    return to_csv(list(columns), zip(*columns.values(), strict=True))
