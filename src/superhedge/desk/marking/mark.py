"""`mark`: a run's position on a later day's chain."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from superhedge.analysis.verification import Verification
from superhedge.cases.case import Case, load_case
from superhedge.cases.origin import Origin
from superhedge.cases.portfolios.positions import Position, read_position
from superhedge.cases.schema import ChainTable
from superhedge.desk.holding import contract_size
from superhedge.desk.marking.book import Book, book_of
from superhedge.desk.marking.risk import Risk, risk_of
from superhedge.desk.marking.today import Today, today_of
from superhedge.desk.obligations import Day
from superhedge.desk.orders import deal_size
from superhedge.errors import InputError
from superhedge.files import parse_date
from superhedge.market.chain import Chain
from superhedge.market.chains.chain_file import read_chain
from superhedge.solving.result import Result
from superhedge.solving.run_folder import load_run
from superhedge.summary import Summarised

LEGS = ["symbol", "series", "type", "expiry", "strike", "quantity", "bid", "ask", "value", "source"]


@dataclass(frozen=True, repr=False)
class Mark(Summarised):
    """Amounts are in currency for the whole deal, but slacks are per option. None is unknown.

    `status` is "live", "hit" or "matured". `value` is the position at mid and `liquidation` at bid
    and ask, both with what expired legs paid. `profit` is `value` less `paid`. `net` also counts
    the option, but not its premium. `distance` is from spot to the nearest barrier, over spot.
    `worst_slack` is over the run's set from today on, and `worst_slack_today` over today's
    proposal. `outside` names the parameters of today's fit that have left the run's set.
    `verdict` is "fails" if the run's set is not covered, and else "covers" if today's is. Otherwise
    it is "marginal" if today's fit is in the run's set and the shortfall is at most 0.1% of spot,
    and "short_today" if not.
    Once the deal is over, `orders` close the position, and leave `surplus` after `fees` and after
    what the deal owes. A position that is `held_to_maturity` has none if they would lose money.
    """

    date: Day
    spot: float
    status: str
    hit: bool
    hit_date: Day | None
    maturity: Day
    barrier: float
    distance: float
    side: str
    units: float
    multiplier: float
    paid: float | None
    value: float
    liquidation: float
    profit: float | None
    option_value: float | None
    net: float | None
    greeks: dict[str, dict[str, float]] | None
    heston: dict[str, float] | None
    outside: list[str] | None
    held_to_maturity: bool
    worst_slack: float | None
    worst_scenario: dict[str, Any] | None
    covers: bool | None
    worst_slack_today: float | None
    worst_scenario_today: dict[str, Any] | None
    covers_today: bool | None
    legs: pd.DataFrame
    orders: pd.DataFrame
    fees: float
    surplus: float | None
    warnings: list[str]
    verdict: str | None = None

    def _facts(self) -> dict[str, object]:
        names = [
            "date",
            "status",
            "verdict",
            "spot",
            "paid",
            "value",
            "liquidation",
            "option_value",
        ]
        names += ["worst_slack", "worst_slack_today", "surplus"]
        shown = {name.replace("_", " "): getattr(self, name) for name in names}
        return shown | {"warnings": len(self.warnings) or None}

    def summary(self) -> dict[str, Any]:
        return vars(self) | {x: getattr(self, x).to_dict("records") for x in ("legs", "orders")}


def mark(
    run: str | os.PathLike[str] | Result,
    chain: str | os.PathLike[str] | pd.DataFrame | Chain,
    *,
    position: str | os.PathLike[str] | pd.DataFrame | None = None,
    hit: Day | str | None = None,
    settled: Mapping[Any, float] | None = None,
    overrides: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Mark:
    """Value a run's position on a later day, check that it still covers, or unwind it.

    Args:
        run: A run folder, or its `Result`. None of its Python files is run.
        chain: Today's quotes.
        position: What is held, in contracts. By default the run's position.csv or trades.csv.
        hit: The day of a hit that today's spot no longer shows.
        settled: Maps a day of expiry to the spot at which its options settled.
        overrides: As for `load_case`. Keys of [market] and [heston], and chain.caution, are
            today's. Other keys, and market.date, change the run's case.
        reading: The arguments of `read_chain`. `rate` and `dividend` serve any chain.
    """
    result = run if isinstance(run, Result) else load_run(run)
    flags = bool(reading.get("flags"))
    source = result.case.tables.calibration
    lasting = dict(source.chain or {}) if source else {}
    lasting.pop("fit", None)  # It is no key of reading.
    caution = {"chain.caution": lasting.pop("caution")} if "caution" in lasting else {}
    changes, market, model = _sorted_out(caution | dict(overrides or {}))
    case = _changed(result, changes)
    market = {x: reading[x] for x in ("rate", "dividend") if reading.get(x) is not None} | market
    if not isinstance(chain, Chain):
        # A sheet needs rates to be read at all, and each use of it names them again.
        reading.update(dict.fromkeys(market.keys() & {"rate", "dividend"}, 0.0))
        reading = lasting | {name: x for name, x in reading.items() if x is not None}
        chain = read_chain(chain, **reading)
    elif unused := sorted(reading.keys() - {"rate", "dividend", "flags"}):
        raise InputError(f"{unused[0]}: the chain has been read already; give it to read_chain")
    options = replace(case.tables.files.options, flags=flags)
    options = replace(
        options, **{x: reading[x] for x in ("decimal", "date_order") if reading.get(x)}
    )
    held = read_position(_source(result, position), options)

    def day(name: str, given: Any) -> Day:
        try:
            return parse_date(str(given), options)
        except InputError as fault:
            raise InputError(f"{'--' * flags}{name}: {fault}") from None

    spots = {day("settled", x): float(spot) for x, spot in (settled or {}).items()}
    today = today_of(case, chain, held, market, day("hit", hit) if hit else None, spots, flags)
    is_resized = changes.keys() & {"trade.units", "trade.notional"}
    units = deal_size(case) if is_resized else held.units or deal_size(case)
    size, warnings = _multiplier(case, held, chain)
    held = _dated(held, today)
    book = book_of(today, held, units, size)
    risk = risk_of(today, held, book, units, size, model)
    return _assembled(today, held, book, risk, units, size, warnings)


def _sorted_out(
    overrides: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Those of the run's case, of today's market, and of today's model."""
    changes, market, model = dict[str, Any](), dict[str, Any](), dict[str, Any]()
    for key, given in overrides.items():
        table, _, name = key.partition(".")
        if table == "market" and name != "date":
            market[name] = given
        elif table == "heston":
            model.setdefault(table, {})[name] = given
        elif key == "chain.caution":
            stated = {"file": "", name: given}
            model[name] = Origin("today", "", {}).validate(ChainTable, stated, (table,)).caution
        elif table == "chain":
            raise InputError(f"{key}: mark takes how to read the chain as flags or arguments")
        else:
            changes[key] = given
    return changes, market, model


def _changed(run: Result, changes: dict[str, Any]) -> Case:
    if not changes:
        return run.case
    if changes.keys() & (sizes := {"trade.units", "trade.notional"}):
        changes = dict.fromkeys(sizes) | changes
    return load_case(run.folder / "case.toml" if run.folder else run.case, changes)


def _source(run: Result, given: Any) -> Path | pd.DataFrame:
    if given is not None:
        return given if isinstance(given, pd.DataFrame) else Path(given)
    for name in ("position.csv", "trades.csv"):
        if run.folder and (run.folder / name).exists():
            return run.folder / name
    cause = "has no position.csv or trades.csv; run trades first, or name a position (--position)"
    raise InputError(f"{run.folder or 'the run'}: {cause}")


def _multiplier(case: Case, held: Position, chain: Chain) -> tuple[float, list[str]]:
    trade, stated = case.tables.trade, held.multiplier or chain.multiplier
    is_known = "multiplier" in trade.model_fields_set and trade.multiplier != "unknown"
    size = stated if stated and not is_known else contract_size(case)
    held.check_multiplier(size)
    if chain.multiplier not in (None, size) and not chain.over_the_counter:
        cause = f"its contracts are of {chain.multiplier:g} units, but the run's {size:g} is used"
        return size, [f"{chain.path}: {cause}"]
    return size, []


def _dated(held: Position, today: Today) -> Position:
    """Years count from the day of the trade, and cash is due with the deal."""

    def day(expiry: Any) -> Day:
        if isinstance(expiry, float):
            if not 0 < expiry <= 100:
                raise held.error(None, f"the expiry {expiry:g} is neither a date nor years")
            return today.start + datetime.timedelta(round(365 * expiry))
        return expiry or today.maturity

    return replace(held, legs=tuple(replace(leg, expiry=day(leg.expiry)) for leg in held.legs))


def _slack(found: Verification | None, start: Day, suffix: str) -> dict[str, Any]:
    """The fields of one check, whose times count from `start`."""
    names = [name + suffix for name in ("worst_slack", "worst_scenario", "covers")]
    if found is None:
        return dict.fromkeys(names)
    day = start + datetime.timedelta(round(365 * found.worst_scenario["t"]))
    figures = found.worst_slack, {"date": day, **found.worst_scenario}, found.holds
    return dict(zip(names, figures, strict=True))


def _assembled(
    today: Today, held: Position, book: Book, risk: Risk, units: float, size: float, said: list[str]
) -> Mark:
    tables, rows = today.case.tables, book.rows
    warnings = [*today.case.warnings, *held.warnings, *said, *today.warnings, *book.warnings]
    warnings += risk.warnings
    orders = book.orders(today.date, tables.trade.fee)
    option_value, surplus = risk.option_value, None
    if today.is_over:
        option_value = -today.side * book.value("owed") + 0.0
        surplus = book.sale(with_owed=True) - float(orders["fee"].sum())
    covers_by_waiting = risk.to_maturity and risk.made_for is not None and risk.made_for.holds
    if surplus is None or (surplus < 0 and covers_by_waiting):
        orders = orders[:0]
    checks = _slack(risk.made_for, today.start, "") | _slack(risk.proposed, today.date, "_today")
    paid = None if math.isnan(total := math.fsum(leg.paid for leg in held.legs)) else total
    profit = None if paid is None else book.value() - paid
    nearest = max(tables.option.barriers, key=lambda x: x.overshoot(today.spot))
    legs = rows.assign(
        value=rows["quantity"] * rows["size"] * (rows["bid"] + rows["ask"]) / 2 + 0.0
    )
    return Mark(
        date=today.date,
        spot=today.spot,
        status="hit" if today.hit else "matured" if today.is_over else "live",
        hit=today.hit is not None,
        hit_date=today.hit,
        maturity=today.maturity,
        barrier=nearest.level,
        distance=nearest.level / today.spot - 1,
        side="super" if today.side > 0 else "sub",
        units=units,
        multiplier=size,
        paid=paid,
        value=book.value(),
        liquidation=book.sale(),
        profit=profit,
        option_value=option_value,
        net=None if profit is None or option_value is None else profit - today.side * option_value,
        greeks=risk.greeks,
        heston=risk.heston,
        outside=risk.outside,
        held_to_maturity=risk.to_maturity,
        legs=legs.loc[legs["quantity"] != 0, LEGS].astype({"expiry": str}),
        orders=orders,
        fees=float(orders["fee"].sum()),
        surplus=surplus,
        warnings=list(dict.fromkeys(warnings)),
        verdict=risk.verdict(today.spot),
        **checks,
    )
