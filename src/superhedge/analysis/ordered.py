"""Orders as a report needs them. Those of a run folder are checked against each other."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from superhedge.analysis.book_portfolio import BookPortfolio, load_book_portfolio, load_either
from superhedge.analysis.portfolio import Orders, Portfolio
from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.cases.portfolios import instrument_table
from superhedge.cases.portfolios.positions import read_position
from superhedge.contracts.listed import SAME_TIME, ListedContract
from superhedge.errors import InputError
from superhedge.files import Table, TableOptions, read_table, read_text
from superhedge.files.table_reader import Extract
from superhedge.hedging.setting import Setting
from superhedge.solving.result import FORMAT, Result

ORDERS, WEIGHTS = "trades.csv", "rounded-hedge.csv"
POSITION, SUMMARY = "position.csv", "orders.json"
SIGNS = {"buy": 1, "deposit": 1, "sell": -1, "borrow": -1}
EXTRAS = ("fee", "held_before", "open_interest", "notional", "volatility", "price_in_coin")
ADVICE = "restore the files, or run `trades` again"
CENT = 0.0101


class _Stored(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class Check(_Stored):
    worst_slack: float
    worst_scenario: dict[str, Any]


class Summary(_Stored):
    """What is used of orders.json. `rounded` is the check before `cash_to_cover` was added."""

    format: int = Field(FORMAT, le=FORMAT)
    units: float = Field(gt=0)
    multiplier: float = Field(gt=0)
    cost: float
    model_free: bool
    slack_bound: float | None
    certified: bool
    cash_to_cover: float
    warnings: list[str]
    rounded: Check


@dataclass(frozen=True)
class Ordered:
    """`portfolio` is the whole position per option, and `cost` its price per option.

    `orders` has the rows of trades.csv, with `maturity` in years and a signed `quantity`. They are
    only the change to an earlier position if `is_change`. Older runs have no `summary`.
    A book's `portfolio` is the net of its `book`, which has the sub-portfolios. Both, and the cost,
    are per unit of its size.
    """

    portfolio: Portfolio
    orders: pd.DataFrame
    units: float
    multiplier: float
    cost: float
    is_change: bool
    summary: Summary | None
    book: BookPortfolio | None = None


def given_orders(given: Orders) -> Ordered:
    """The result of `trades`, which no one can have edited."""
    files = given.files()
    frame = pd.read_csv(io.StringIO(files[ORDERS]), dtype=str, keep_default_na=False)
    summary = Summary.model_validate_json(files[SUMMARY])
    held = load_either(given.case, given.hedge, run_code=False)
    orders, _ = _rows(_table(Extract.of_frame(frame)), _net(held).setting)
    return _ordered(held, orders, summary.units, summary.multiplier, summary)


def read_orders(result: Result) -> Ordered | None:
    """None for a run without orders. Files that disagree are refused."""
    folder = result.folder
    if folder is None or not any((folder / x).exists() for x in (ORDERS, WEIGHTS, SUMMARY)):
        return None
    for name in (x for x in (ORDERS, WEIGHTS) if not (folder / x).is_file()):
        raise InputError(f"{folder / name}: is missing from the run's orders; {ADVICE}")
    summary = _summary(folder / SUMMARY)
    # Our own files have decimal points, whatever the case says of the user's.
    files = type(result.case.tables.files)()
    case = replace(result.case, tables=result.case.tables.model_copy(update={"files": files}))
    held = load_either(case, folder / WEIGHTS, run_code=False)
    portfolio = _net(held)
    setting, weights = portfolio.setting, portfolio.weights
    table = _table(folder / ORDERS)
    orders, at = _rows(table, setting)
    is_change = "held_before" in orders
    units, multiplier = (
        (summary.units, summary.multiplier) if summary else _size(result, orders, weights[at])
    )
    sizes = np.where(setting.instruments.is_cash, 1.0, multiplier)
    _check_prices(table, orders, setting, at, sizes[at])

    # What is held after the orders, in contracts, by each file.
    per_weight = setting.side * units / sizes
    wanted = weights * per_weight
    listed = wanted.copy() if is_change else np.zeros(len(wanted))
    listed[at] = orders["quantity"] + (orders["held_before"].fillna(0) if is_change else 0)
    counts = {ORDERS: listed}
    if (folder / POSITION).exists() and isinstance(held, BookPortfolio):
        _check_sales(case, held, folder / POSITION)
    elif (folder / POSITION).exists():
        terms = setting.instruments, setting.market, units, multiplier, setting.side
        counts[POSITION] = read_position(folder / POSITION).weights(*terms) * per_weight
    for name, count in counts.items():
        for i in np.flatnonzero(~np.isclose(count, wanted, rtol=1e-12, atol=CENT)).tolist():
            cause = (
                f"leaves {count[i]:,.12g} of {setting.instruments.name(i)}, "
                f"but {WEIGHTS} holds {wanted[i]:,.12g}; {ADVICE}"
            )
            if name == ORDERS and i in at:
                raise table.error(at.index(i), cause)
            raise InputError(f"{folder / name}: {cause}")
    paid = float(orders["amount"].sum())
    if summary and abs(summary.cost - paid) > CENT + 1e-12 * abs(paid):
        cause = f"its amounts add up to {paid:,.2f}, but {SUMMARY} says {summary.cost:,.2f}"
        raise table.error(None, f"{cause}; {ADVICE}")
    if summary and summary.model_free != portfolio.to_maturity:
        cause = f"its `held_to` disagrees with `model_free` in {SUMMARY}"
        raise InputError(f"{folder / WEIGHTS}: {cause}; {ADVICE}")
    return _ordered(held, orders, units, multiplier, summary)


def _table(source: Path | Extract) -> Table:
    return read_table(source, lambda cells: "quantity" in cells, TableOptions())


def _net(held: Portfolio | BookPortfolio) -> Portfolio:
    if isinstance(held, Portfolio):
        return held
    return Portfolio(held.setting.net, held.setting.netted(held.weights), held.warnings, False)


def _ordered(
    held: Portfolio | BookPortfolio,
    orders: pd.DataFrame,
    units: float,
    multiplier: float,
    summary: Summary | None,
) -> Ordered:
    net, is_change = _net(held), "held_before" in orders
    paid = net.setting.side * float(orders["amount"].sum()) / units
    cost = net.setting.cost(net.weights) if is_change else paid
    book = held if isinstance(held, BookPortfolio) else None
    return Ordered(net, orders, units, multiplier, cost, is_change, summary, book)


def _check_sales(case: Case, held: BookPortfolio, path: Path) -> None:
    """The position must put each contract in the same sub-portfolio as the weights do."""
    wanted, listed = _by_place(held), _by_place(load_book_portfolio(case, path, run_code=False))
    for place in {**wanted, **listed}:
        units, given = wanted.get(place, 0.0), listed.get(place, 0.0)
        if not np.isclose(given, units, rtol=1e-12, atol=CENT):
            sold_at, contract = place
            fate = f"sold at {sold_at}" if sold_at else "held"
            raise InputError(
                f"{path}: has {given:,.12g} units of {held.setting.listed.name(contract)} to be "
                f"{fate}, but {WEIGHTS} has {units:,.12g}; {ADVICE}"
            )


def _by_place(held: BookPortfolio) -> dict[tuple[str, int], float]:
    """The units of each listed contract in each sub-portfolio."""
    places = zip(held.setting.sold_at.tolist(), held.setting.contract.tolist(), strict=True)
    return dict(zip(places, (held.setting.size * held.weights).tolist(), strict=True))


def _summary(path: Path) -> Summary | None:
    if not path.exists():
        return None
    try:
        summary = Summary.model_validate_json(read_text(path))
    except ValidationError as fault:
        first = fault.errors()[0]
        cause = ": ".join([*map(str, first["loc"]), first["msg"]])
        raise InputError(f"{path}: damaged: {cause}; {ADVICE}") from None
    if not {"event", "t", "spot"} <= summary.rounded.worst_scenario.keys():
        raise InputError(f"{path}: damaged: its worst_scenario is incomplete; {ADVICE}")
    return summary


def _rows(table: Table, setting: Setting) -> tuple[pd.DataFrame, list[int]]:
    """The orders, and the instrument of each."""

    def column(name: str) -> int:
        if name not in table.header:
            raise table.error(None, f"has no column `{name}`; {ADVICE}")
        return table.header.index(name)

    columns: dict[str, Any] = {x: table.texts(column(x)) for x in ("symbol", "side", "type")}
    columns |= {x: table.numbers(column(x)) for x in ("quantity", "price", "amount")}
    given = ["strike", *(x for x in EXTRAS if x in table.header)]
    columns |= {x: table.numbers(column(x), required=False) for x in given}
    column("expiry")
    years = instrument_table.read_maturities(table, setting.market) if len(table) else np.empty(0)
    orders, held, at = pd.DataFrame(columns | {"maturity": years}), setting.instruments, list[int]()
    near = SAME_TIME + (0.5 / 365 if setting.market.date else 0.0)  # a date is a rounded time
    for row, x in enumerate(orders.to_dict("records")):
        wanted = ListedContract(x["type"], x["maturity"], np.nan_to_num(x["strike"]))
        found = held.listing().nearest(wanted, near)
        if found is None or found in at:
            cause = "is not in the run's case" if found is None else "repeats an earlier row"
            raise table.error(row, f"this {x['type'][:40]} {cause}; {ADVICE}")
        if x["side"] not in SIGNS:
            raise table.error(row, f"{x['side'][:40]!r} is not buy or sell", column("side"))
        at.append(found)
    signs = [SIGNS[side] for side in orders["side"]]
    return orders.assign(quantity=orders["quantity"] * signs, maturity=held.maturity[at]), at


def _size(result: Result, orders: pd.DataFrame, weights: Array) -> tuple[float, float]:
    """Older runs did not store it, and their orders may be for another size than their case."""
    tables, legs = result.case.tables, (orders["type"] != "cash").to_numpy()

    def typical(ratios: "pd.Series[float]", stated: Any) -> float:
        found = np.sort(abs(ratios[np.isfinite(ratios) & (ratios != 0)]))
        known = isinstance(stated, float)
        if known and (not len(found) or np.isclose(found, stated, 1e-6, 0).any()):
            return float(stated)
        if not len(found):
            raise InputError(f"{result.folder}: the orders do not tell the deal's size; {ADVICE}")
        return float(found[len(found) // 2])

    quantity = orders["quantity"]
    paid = orders["amount"] - (orders["fee"].fillna(0) if "fee" in orders else 0)
    multiplier = typical((paid / orders["price"] / quantity)[legs], tables.trade.multiplier)
    bought = quantity * np.where(legs, multiplier, 1.0) / weights
    stated = tables.trade.size(tables.market.spot)
    return typical(bought[legs] if legs.any() else bought, stated), multiplier


def _check_prices(
    table: Table, orders: pd.DataFrame, setting: Setting, at: list[int], sizes: Array
) -> None:
    held = setting.instruments
    for row, (x, i) in enumerate(zip(orders.to_dict("records"), at, strict=True)):
        quote = held.ask[i] if x["quantity"] > 0 else held.bid[i]
        due = x["quantity"] * sizes[row] * x["price"] + np.nan_to_num(x.get("fee", 0.0))
        if x["quantity"] and abs(x["price"] - quote) > 1e-9 * abs(quote):
            cause = f"the price {x['price']:.10g} is not the run's quote, {quote:.10g}"
            raise table.error(row, f"{cause}; {ADVICE}")
        if abs(x["amount"] - due) > 2 * CENT + 1e-9 * abs(due):
            cause = f"the amount is {x['amount']:,.2f}, but quantity and price give {due:,.2f}"
            raise table.error(row, f"{cause}; {ADVICE}")
