"""The rows of a position file. No column that could change a row's meaning is passed over."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.cases.portfolios import hedge_table
from superhedge.cases.portfolios.records import HIT, SETTLED, Record
from superhedge.cases.schema import Trade
from superhedge.contracts import symbols
from superhedge.contracts.deal import MOST_OBSERVATIONS, Schedule
from superhedge.contracts.listed import ListedContract
from superhedge.errors import InputError
from superhedge.files import Table, TableOptions, read_table, read_toml
from superhedge.files.table_reader import Extract, path_of

_AS_IN_A_HEDGE = ("type", "strike", "side", "held_to", "sold_at")
NAMES = {name: hedge_table.NAMES[name] for name in _AS_IN_A_HEDGE} | {
    "maturity": (*hedge_table.NAMES["maturity"], "expdate", "exp", "maturitydate"),
    "symbol": (
        *("symbol", "contractsymbol", "optionsymbol", "occsymbol", "localsymbol"),
        *("contract", "instrument", "instrumentname", "financialinstrument", "security"),
    ),
    "quantity": (
        *("quantity", "qty", "qtyquantity", "position", "pos", "contracts", "lots", "size"),
        *("net", "netposition", "netquantity", "netqty"),
    ),
    "long": ("long", "longs", "longquantity", "longqty", "longposition"),
    "short": ("short", "shorts", "shortquantity", "shortqty", "shortposition"),
    "series": ("series", "root", "tradingclass"),
    "underlying": ("underlying", "underlyingsymbol", "ticker"),
    "paid": ("paid",),
    "paid_out": ("paidout",),
    "settled_at": ("settledat",),
    "units": ("dealunits",),
    "deal_date": ("dealdate",),
    "deal_observations": ("dealobservations",),
    "multiplier": ("multiplier", "mult", "contractsize"),
    "currency": ("currency", "ccy"),
}
HARMLESS = re.compile(
    hedge_table.HARMLESS.pattern
    + r"|fees?|commissions?|openinterest|notional|volatility|priceincoin|bid|ask|last|close"
    r"|exchange|tradedate|date|account(name|number|id)|\w*(price|value|pnl)|cost\w+|av\w+cost"
    r"|((un)?reali[sz]ed|daily|day|open|total)?(pl|gainloss)"
)
_OURS = {"quantity", "type", "expiry", "strike", "amount"}
_WORD = re.compile(r"[.^$]?[A-Za-z]{1,6}")


@dataclass(frozen=True)
class Leg:
    """A row of a position. `place` is its file and line. In a book, `sold_at` is what sells it."""

    symbol: str
    series: str
    type: str
    expiry: Any
    strike: float
    quantity: float
    paid: float
    underlying: str = ""
    place: str = field(default="", compare=False)
    sold_at: str = ""

    @property
    def name(self) -> str:
        when = f"{self.expiry:.6g} years" if isinstance(self.expiry, float) else self.expiry
        if self.type == "cash":
            return f"the cash of {when}" if when else "the cash"
        if symbols.parse(self.symbol):
            return self.symbol
        return f"the {self.root + ' ' if self.root else ''}{self.strike:.10g} {self.type} of {when}"

    @property
    def root(self) -> str:
        """That of its symbol, or else the underlying that its row names."""
        return contract.root if (contract := symbols.parse(self.symbol)) else self.underlying

    def contract(self, maturity: float) -> ListedContract:
        return ListedContract(
            self.type, maturity, self.strike, self.symbol, self.series, self.underlying
        )


def is_header(cells: Sequence[str]) -> bool:
    """Whether these are the columns of a position, and not of a table of weights."""
    has = {meaning for meaning, names in NAMES.items() if set(names) & set(cells)}
    named = "symbol" in has or {"maturity", "strike"} <= has
    return named and bool(has & {"quantity", "long", "short"})


def read_legs(
    source: Path | Extract, options: TableOptions
) -> tuple[list[Leg], dict[str, Any], list[str]]:
    """The rows, what holds for the whole position, and warnings."""
    path = path_of(source)
    # Our own files have decimal points, whatever the case says of its tables.
    own = path.name in ("trades.csv", "position.csv") and (
        path.with_name("rounded-hedge.csv").is_file()
    )
    expected = "quantity, and either symbol or type, expiry and strike"
    table = read_table(source, is_header, TableOptions() if own else options, expected=expected)
    if table.find("paidout") is not None and options != TableOptions():  # `mark` wrote it.
        table = read_table(source, is_header, TableOptions(), expected=expected)
    if table.find("heldbefore") is not None:
        cause = "lists only a change of a position; use the position.csv beside it"
        raise table.error(None, cause)
    names = dict(NAMES)
    if set(table.names) >= _OURS and {"price", "dealunits"} & set(table.names):
        names["paid"] = ("paid", "amount")  # In a broker's list an amount may be today's value.
    at = {meaning: table.find(*headers) for meaning, headers in names.items()}
    texts = {k: [""] * len(table) if j is None else table.texts(j) for k, j in at.items()}
    named = [text.removeprefix("'") for text in texts["symbol"]]
    columns, fault = hedge_table.texts_of(table)
    types, quantities, unused = hedge_table.read(
        columns, _quantities(table, at), fault, names, HARMLESS
    )
    strikes, paid = (_numbers(table, at[name]) for name in ("strike", "paid"))
    remarks = [f"{path}: {x}" for x in table.remarks]
    if (column := at["paid"]) is not None and table.names[column] == "paid":
        directions = np.sign(quantities) * (np.array(types) != "forward")
        paid, said = _signed(table, column, paid, directions, at["side"] is not None)
        remarks += said
    legs, sales = [], hedge_table.sales(columns)
    for row, expiry in enumerate(_expiries(table, at["maturity"])):
        symbol, kind, strike = named[row], types[row], float(strikes[row])
        if contract := symbols.parse(symbol):
            expiry, strike = _agreed(table, row, contract, expiry, strike)
        elif at["type"] is None and (kind := symbol.lower()) not in ("cash", "forward"):
            cause = f"{symbol[:40]!r} is not an option's symbol" if symbol else "has no type"
            advice = "give the row's type, expiry and strike, or delete it if it is a total"
            raise table.error(row, f"{cause}; {advice}")
        if kind == "cash":
            strike = math.nan
        elif expiry is None or not strike >= 0:
            raise table.error(row, f"a {kind} needs an expiry, and a strike that is not negative")
        word = symbol if _WORD.fullmatch(symbol) and kind in ("call", "put") else ""
        held = (float(quantities[row]), float(paid[row]), texts["underlying"][row] or word)
        place = str(table.error(row, "")).removesuffix(": ")
        legs.append(
            Leg(symbol, texts["series"][row], kind, expiry, strike, *held, place, sales[row])
        )
    records = _records(table, at, legs)
    legs = [leg for leg in legs if not _is_a_record(leg)]
    _one(table, at["currency"], texts["currency"])
    options_only = np.where(np.isin(types, ("call", "put")), 1, np.nan)
    stated = {
        "units": _one(table, at["units"], _numbers(table, at["units"])),
        "multiplier": _one(
            table, at["multiplier"], options_only * _numbers(table, at["multiplier"])
        ),
        "held_to": _held_to(table),
        "records": records,
        "schedule": _schedule(table, at["deal_date"], at["deal_observations"]),
    }
    if own:
        stated["schedule"] = stated["schedule"] or _schedule_of_run(path.parent)
    if own and path.name == "trades.csv":
        stated["units"] = stated["units"] or _units_of_run(path.parent)
    if own and not stated["held_to"]:
        stated["held_to"] = _held_to(read_table(path.with_name("rounded-hedge.csv"), bool)) or "hit"
    return legs, stated, [*map(str, unused), *remarks]


def _is_a_record(leg: Leg) -> bool:
    return leg.type == "cash" and leg.symbol in (HIT, SETTLED)


def _records(table: Table, at: dict[str, int | None], legs: list[Leg]) -> tuple[Record, ...]:
    spots = _numbers(table, at["settled_at"]).tolist()
    paid_out = np.nan_to_num(_numbers(table, at["paid_out"])).tolist()
    found = []
    for row, leg in enumerate(legs):
        if not _is_a_record(leg):
            continue
        if leg.quantity or not isinstance(leg.expiry, datetime.date):
            cause = "needs its date under `expiry`, and a quantity of 0"
            raise table.error(row, f"a row named {leg.symbol} {cause}")
        if leg.symbol == HIT and not leg.sold_at:
            raise table.error(row, f"a row named {HIT} needs its barrier under `sold_at`")
        if spots[row] <= 0:
            raise table.error(row, "must be above zero", at["settled_at"])
        spot = None if math.isnan(spots[row]) else spots[row]
        found.append(Record(leg.symbol, leg.expiry, leg.sold_at, spot, leg.paid, paid_out[row]))
    return tuple(found)


def _signed(
    table: Table, column: int, paid: Array, directions: Array, has_sides: bool
) -> tuple[Array, list[str]]:
    """What was paid may be given as sizes, or be negative for sales already. Also a warning."""
    contrary = np.flatnonzero(directions * paid < 0).tolist()
    if not (paid[directions != 0] < 0).any():
        cause = "has no negative amount, so that of each short leg is taken as received"
        said = [str(table.error(None, cause, column))] if contrary and not has_sides else []
        return np.where(directions < 0, -paid, paid), said
    if contrary and has_sides:
        advice = "give a purchase as positive and a sale as negative, or give no signs"
        raise table.error(contrary[0], f"contradicts the side; {advice}", column)
    return paid, []


def _schedule(table: Table, date: int | None, number: int | None) -> Schedule | None:
    if date is None or number is None:
        return None
    start = _one(table, date, [day or "" for day in table.dates(date, required=False)])
    count = _one(table, number, _numbers(table, number))
    if count and not (count.is_integer() and count <= MOST_OBSERVATIONS):
        raise table.error(None, f"must be a whole number up to {MOST_OBSERVATIONS:,}", number)
    return Schedule(start, int(count)) if start and count else None


def _schedule_of_run(folder: Path) -> Schedule | None:
    """A run that changed a position was not made on the day of the sale."""
    case = _case_of_run(folder)
    start, count = case.get("market", {}).get("date"), case.get("option", {}).get("monitoring")
    is_known = isinstance(start, datetime.date) and isinstance(count, int)
    return Schedule(start, count) if is_known and "position" not in case.get("trade", {}) else None


def _case_of_run(folder: Path) -> dict[str, Any]:
    is_run = (folder / "case.toml").is_file() and (folder / "result.json").is_file()
    return read_toml(folder / "case.toml") if is_run else {}


def _numbers(table: Table, column: int | None) -> Array:
    return np.full(len(table), np.nan) if column is None else table.numbers(column, required=False)


def _quantities(table: Table, at: dict[str, int | None]) -> Array:
    long, short = (np.nan_to_num(_numbers(table, at[name])) for name in ("long", "short"))
    found = long - abs(short) if at["quantity"] is None else table.numbers(at["quantity"])
    if at["long"] is not None or at["short"] is not None:
        if at["side"] is not None:
            raise table.error(
                None,
                "has long or short columns too; give the direction either there or in this column",
                at["side"],
            )
        for row in np.flatnonzero(long < 0).tolist():
            raise table.error(row, "is negative", at["long"])
        for row in np.flatnonzero(~np.isclose(found, long - abs(short))).tolist():
            raise table.error(row, "is not long less short", at["quantity"])
    for row in np.flatnonzero(abs(found) > 1e15).tolist():
        raise table.error(row, "the quantity is over 1e15")
    return found


def _expiries(table: Table, column: int | None) -> list[Any]:
    if column is not None and table.holds_dates(column):
        return table.dates(column, required=False)
    return [None if math.isnan(x) else x for x in _numbers(table, column).tolist()]


def _agreed(
    table: Table, row: int, contract: symbols.Symbol, expiry: Any, strike: float
) -> tuple[Any, float]:
    """A row's own expiry and strike, or its symbol's. An old symbol names the next Saturday."""
    if isinstance(expiry, datetime.date) and not 0 <= (contract.expiry - expiry).days <= (
        2 * (contract.expiry.weekday() == 5)
    ):
        raise table.error(row, f"{expiry} contradicts the symbol, which has {contract.expiry}")
    if abs(strike - contract.strike) > 1e-3:
        cause = f"the strike {strike:.10g} contradicts the symbol, which has {contract.strike:.10g}"
        raise table.error(row, cause)
    return expiry or contract.expiry, contract.strike if math.isnan(strike) else strike


def _one(table: Table, column: int | None, cells: Any) -> Any:
    """The value that every row shares, where it is not blank."""
    given = [(row, x) for row, x in enumerate(np.array(cells).tolist()) if x == x and x != ""]
    for row, cell in given:
        if cell != given[0][1]:
            raise table.error(row, f"{cell} differs from {given[0][1]} in an earlier row", column)
        if isinstance(cell, float) and cell <= 0:
            raise table.error(row, "must be above zero", column)
    return given[0][1] if given else None


def _held_to(table: Table) -> str | None:
    if (column := table.find("heldto")) is None:
        return None
    found: str | None = _one(table, column, [text.lower() for text in table.texts(column)])
    if found not in ("hit", "maturity", None):
        raise table.error(None, "must be hit or maturity", column)
    return found


def _units_of_run(folder: Path) -> float | None:
    if not (case := _case_of_run(folder)):
        return None
    try:
        return Trade.model_validate(case.get("trade", {})).size(case["market"]["spot"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / 'case.toml'}: has no valid [trade] and market.spot") from None
