"""One deal's position with what the deal owes, and the orders that close it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from superhedge.cases.portfolios.position_table import Leg
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts.listed import SAME_DAY, ListedContract, Listing, is_same
from superhedge.desk.marking.deal.replica import covering
from superhedge.desk.marking.today import Today, unsettled
from superhedge.desk.marking.valuation import ORDER, Valuation, held_legs, order_for, valued
from superhedge.desk.obligations import Day, owed


def with_owed(today: Today, position: Position, units: float, multiplier: float) -> Valuation:
    """Its column `owed` has the contracts that the finished deal adds to those held."""
    legs, at = held_legs(today, position)
    due = [0.0] * len(legs)
    for kind, expiry, strike, weight in _owed(today):
        if not weight:
            continue
        wanted = ListedContract(kind, today.years(expiry), strike)
        row = _leg_of(today, legs, wanted)
        if row == len(legs):
            leg, found = _vanilla(today, legs, today.chain.listed(), wanted, expiry)
            legs.append(leg)
            due.append(0.0)
            at.append(found)
        due[row] += today.side * weight * units / (1 if kind == "cash" else multiplier)
    priced = valued(today, legs, at, multiplier)
    (fate,) = today.fates
    warnings = list(priced.warnings)
    if fate.hit and not fate.has_matured and fate.due.curve.jumps:
        warnings.append(
            "the payoff that is owed has a jump, so the orders, its value and the surplus are "
            "those of the call spread that covers it"
        )
    return Valuation(priced.rows.assign(owed=due), warnings)


def _owed(today: Today) -> list[tuple[str, Day, float, float]]:
    (fate,) = today.fates
    if not (fate.hit or fate.has_matured):
        return []
    claim = fate.deal.if_hit if fate.hit else fate.deal.if_unhit
    legs = []
    if claim.curve and not fate.has_matured:
        legs = covering(today, claim.curve)
    elif claim.curve:
        if (spot := today.settled.get(fate.maturity)) is None:
            raise unsettled(today.chain, "the deal", fate.maturity, today.known["flags"])
        legs = [("cash", 0.0, float(claim.curve(np.array(spot))))]
    curve = [(kind, fate.maturity, strike, -size) for kind, strike, size in legs]
    return [*owed(claim, fate.maturity, today.date), *curve]


def orders_of(today: Today, valuation: Valuation) -> pd.DataFrame:
    """They leave only what covers the deal. A vanilla is rounded to whole contracts, upward."""
    found, rows = [], valuation.rows
    for row in rows[rows["expiry"] > today.date].to_dict("records"):
        kept = -row["owed"] if row["type"] == "cash" else math.ceil(round(-row["owed"], 6))
        if order := order_for(row, kept - row["quantity"], today.case.tables.trade.fee):
            found.append(order)
    return pd.DataFrame(found, columns=ORDER)


def _leg_of(today: Today, legs: list[Leg], wanted: ListedContract) -> int:
    """The first leg in this contract, or else the place of a new one."""
    for row, leg in enumerate(legs):
        if is_same(wanted, leg.contract(today.years(leg.expiry))):
            return row
    return len(legs)


def _vanilla(
    today: Today, legs: list[Leg], listed: pd.DataFrame, wanted: ListedContract, expiry: Day
) -> tuple[Leg, int]:
    """What is owed and not held, in the series of the hedge, and its row in the chain."""
    if wanted.type == "cash":
        return Leg("CASH", "", "cash", expiry, math.nan, 0.0, 0.0), -1
    leg = Leg("", "", wanted.type, expiry, wanted.strike, 0.0, 0.0)
    rows = Listing(listed).find(wanted, SAME_DAY)
    names = {x.series for x in legs if x.expiry == expiry} - {""}
    if today.chain.series and names:
        rows = [row for row in rows if listed["series"].iloc[row] in names]
    if today.chain.dealer or not rows:
        return leg, -1
    found = listed.iloc[rows[0]]
    return replace(leg, symbol=found["symbol"], series=found["series"]), rows[0]
