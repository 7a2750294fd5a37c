"""The tables that go with a book: its defaults, and under [barriers] each barrier's own risks."""

import math
from collections.abc import Mapping
from typing import Any

from superhedge.cases.dynamics import arrange
from superhedge.cases.origin import Origin
from superhedge.cases.schema import BookTables
from superhedge.contracts.book import Book
from superhedge.hedging.margins.model_error import IN_VOLATILITY, ModelError
from superhedge.hedging.uncertainty import Uncertainty
from superhedge.pricing.heston import PARAMETERS

KEYS = {
    "uncertainty": (*PARAMETERS, "gap"),
    "model_error": ("absolute", "relative", *IN_VOLATILITY, "misfit", "volatility"),
}


def book_tables(data: dict[str, Any], book: Book, origin: Origin) -> BookTables:
    """Weights count per unit of the book's size, so that is the case's `trade.units`."""
    trade = data.get("trade", {})
    for key in ("units", "notional"):
        if isinstance(trade, dict) and key in trade:
            raise origin.error(f"trade.{key}", "a book's size is in its quantities; remove it")
    if isinstance(trade, dict):
        data["trade"] = trade | {"units": book.size}
    if isinstance(hedge := data.get("hedge"), dict):
        most = 50.0 * math.ceil(book.gross)
        data["hedge"] = {"cash": True, "bounds": [-most, most]} | hedge
    _drop_overridden(data.get("barriers"), origin)
    limits = arrange(data, origin)
    tables = origin.validate(BookTables, data | {"book": list(book.deals)}, context=limits)
    at_each_barrier(tables, origin)
    return tables


def _drop_overridden(barriers: Any, origin: Origin) -> None:
    """A key that is set from outside the file holds at every barrier."""
    for tables in barriers.values() if isinstance(barriers, dict) else ():
        for name, table in tables.items() if isinstance(tables, dict) else ():
            for key in list(table) if isinstance(table, dict) else ():
                if f"{name}.{key}" in origin.overridden:
                    del table[key]


def at_each_barrier(tables: BookTables, origin: Origin) -> dict[str, dict[str, Any]]:
    """By the name of each watch: the case's two tables, with that barrier's keys in place."""
    names = [watch.name for watch in tables.whole.watches]
    for name, given in tables.barriers.items():
        if name not in names:
            cause = f"the book has no such barrier; it has {', '.join(names) or 'none'}"
            raise origin.error(f"barriers.{name}", cause)
        _require_known(given, f"barriers.{name}", origin)
    found = {}
    for name in names:
        given, limits = tables.barriers.get(name, {}), tables.state.limits
        found[name] = {
            table: origin.validate(
                kind,
                dict(getattr(tables, table)) | given.get(table, {}),
                ("barriers", name, table),
                limits,
            )
            for table, kind in (("uncertainty", Uncertainty), ("model_error", ModelError))
        }
    return found


def _require_known(given: Mapping[str, Mapping[str, Any]], place: str, origin: Origin) -> None:
    for table, keys in given.items():
        if table not in KEYS:
            raise origin.error(f"{place}.{table}", f"unknown; the tables are {', '.join(KEYS)}")
        for key in keys:
            if key not in KEYS[table]:
                cause = f"cannot differ by barrier; the keys that can are {', '.join(KEYS[table])}"
                raise origin.error(f"{place}.{table}.{key}", cause)
