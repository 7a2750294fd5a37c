"""The legs of a position at today's bids and asks, and the orders that trade them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from superhedge.cases.portfolios.position_table import Leg
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts.claims import payoff
from superhedge.desk.marking.today import Today, settling
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import unwatched
from superhedge.market.history import neighbours

TERMS = ["symbol", "side", "quantity", "type", "expiry", "strike"]
ORDER = [*TERMS, "price", "amount", "fee", "series"]
Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Valuation:
    """A row for each leg. `quantity` is held, in contracts of `size` units.

    `source` says where `bid` and `ask` are from: "quote", "model", "settled", or "unknown" for a
    leg that expired at an unknown spot. That one counts as zero, and a warning names it.
    """

    rows: pd.DataFrame
    warnings: list[str]

    def value(self, column: str = "quantity") -> float:
        rows = self.rows
        return float((rows[column] * rows["size"]) @ (rows["bid"] + rows["ask"]) / 2) + 0.0

    def sale(self, net: pd.Series) -> float:
        """Long legs go at the bid and short ones at the ask. `net` follows the rows."""
        rows = self.rows
        prices = np.where(net > 0, rows["bid"], rows["ask"])
        return float((net * rows["size"]) @ prices) + 0.0


def order_for(row: Row, bought: float, fee: float) -> dict[str, Any] | None:
    """For that many contracts of a row, which is negative for a sale. None for none."""
    is_cash = row["type"] == "cash"
    bought = round(bought, 2 if is_cash else 9)
    if not bought:
        return None
    sides = ("borrow", "deposit") if is_cash else ("sell", "buy")
    price = row["ask" if bought > 0 else "bid"]
    fees = 0.0 if is_cash else fee * abs(bought)
    amount = round(bought * row["size"] * price + fees, 2) + 0.0
    order = {"side": sides[bought > 0], "quantity": abs(bought), "price": price, "amount": amount}
    return {**row, **order, "fee": fees, "expiry": str(row["expiry"])}


def held_legs(today: Today, position: Position) -> tuple[list[Leg], list[int]]:
    """Those that are not closed, and each one's row in today's chain, or -1."""
    held = Position(tuple(x for x in position.legs if x.quantity), name=position.name)
    _require_contracts(today, held)
    legs, listed, at = list(held.legs), today.chain.listed(), _listed_rows(today, held)
    for row, found in enumerate(at):  # A broker's list may leave out what the ticket needs.
        if found >= 0:
            symbol, series = listed[["symbol", "series"]].iloc[found]
            legs[row] = replace(legs[row], symbol=symbol or legs[row].symbol, series=series)
    return legs, at


def valued(today: Today, legs: list[Leg], at: list[int], multiplier: float) -> Valuation:
    rows, chain, listed = Position(tuple(legs)).rows, today.chain, today.chain.listed()
    rows["size"] = np.where(rows["type"] == "cash", 1.0, multiplier)
    prices = [_price(today, leg, listed, found) for leg, found in zip(legs, at, strict=True)]
    rows[["bid", "ask", "source"]] = pd.DataFrame(prices, columns=["bid", "ask", "source"])
    rows = rows.astype({"bid": float, "ask": float})
    is_option = rows["type"].isin(["call", "put"]) & rows["source"].isin(["quote", "model"])
    if (live := is_option.to_numpy()).any():
        kind, strike = (rows.loc[live, x].to_numpy() for x in ("type", "strike"))
        years = np.array([today.years(day) for day in rows.loc[live, "expiry"]])
        if chain.dealer:
            dealer = chain.dealer.under(*(today.known[x] for x in ("spot", "rate", "dividend")))
            bid, ask = dealer.prices(kind == "call", years, strike)
            marked = np.zeros(len(kind), bool)
        else:
            quoted = rows.loc[live, ["bid", "ask"]].to_numpy().T
            bid, ask, marked = neighbours.usable(
                chain, lambda: today.underlying, kind, years, strike, quoted
            )
        rows.loc[live, ["bid", "ask"]] = np.column_stack([bid, ask])
        rows.loc[live, "source"] = np.where(marked, "model", "quote")
    return Valuation(rows, _warnings(today, legs, rows))


def _listed_rows(today: Today, held: Position) -> list[int]:
    """A currency sheet's own rows are volatilities, so its dealer prices every leg."""
    return [-1] * len(held.legs) if today.chain.dealer else held.find_in(today.chain).tolist()


def _require_contracts(today: Today, held: Position) -> None:
    """A contract that today's file omits is still known to exist if the run could trade it."""
    case = today.case
    traded = case.instruments or Instruments.of("call", [], [])
    exists = held.exists_in(today.chain) | held.is_among(traded, today.start)
    for row, leg in enumerate(held.legs):
        is_linear = leg.type in ("cash", "forward")
        if is_linear and leg.expiry != today.maturity and not case.book:
            raise held.error(row, f"{leg.name} must expire with the deal, on {today.maturity}")
        if not (exists[row] or case.tables.trade.over_the_counter or leg.expiry <= today.date):
            cause = f"matches no contract of {today.chain.path} or of the run; correct the row"
            raise held.error(row, f"{leg.name} {cause}")


def _price(today: Today, leg: Leg, listed: pd.DataFrame, at: int) -> tuple[float, float, str]:
    if leg.expiry <= today.date:
        paid = _settlement(today, leg)
        return (0.0, 0.0, "unknown") if paid is None else (paid, paid, "settled")
    if at >= 0:
        return float(listed["bid"].iloc[at]), float(listed["ask"].iloc[at]), "quote"
    if leg.type in ("call", "put"):
        return math.nan, math.nan, "model"
    years, tables = np.array(today.years(leg.expiry)), today.case.tables
    mid, half = float(today.underlying.discount(years)), 0.0
    if leg.type == "forward":
        mid *= float(today.underlying.forward(years)) - leg.strike
        half = tables.hedge.forward_spread * tables.market.spot / 2 if tables.hedge else 0.0
    return mid - half, mid + half, "quote"


def _settlement(today: Today, leg: Leg) -> float | None:
    """By Definition 2.1 an early leg paid nothing, if it expired unhit on a watched day."""
    if leg.type == "cash":
        return 1.0
    if (spot := today.settled.get(leg.expiry)) is not None:
        is_call = leg.type == "call"
        return (
            spot - leg.strike if leg.type == "forward" else float(payoff(is_call, leg.strike, spot))
        )
    if today.case.book:  # A book may hold any option, and a hit may be told late.
        return None
    (fate,) = today.fates
    option = fate.deal
    years = (leg.expiry - today.start).days / 365
    alone = Instruments.of(leg.type, years, [leg.strike], symbol=leg.symbol, series=leg.series)
    is_unhit = leg.expiry <= today.maturity and (fate.hit is None or leg.expiry < fate.hit)
    was_watched = not unwatched(alone, option, today.start)[0]
    is_past = option.expire_worthless(leg.type, leg.strike, years)
    return 0.0 if is_unhit and was_watched and is_past else None


def _warnings(today: Today, legs: list[Leg], rows: pd.DataFrame) -> list[str]:
    def named(source: str) -> list[Leg]:
        """Once each, though a book may hold a contract in several rows."""
        pairs = zip(legs, rows["source"], strict=True)
        return list({leg.name: leg for leg, x in pairs if x == source}.values())

    found = []
    if marked := named("model"):
        found.append(
            f"{today.chain.path} has no usable quote for {', '.join(x.name for x in marked)}; "
            "marked by a model of the volatilities and spreads of the neighbouring quotes"
        )
    if unknown := named("unknown"):
        advice = settling(unknown[0].expiry, today.known["flags"])
        found.append(
            f"every amount LEAVES OUT {', '.join(x.name for x in unknown)}, which may have expired "
            f"in the money at a spot that today's chain does not show; {advice} for each such day"
        )
    return found
