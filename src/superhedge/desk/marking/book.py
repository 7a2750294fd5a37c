"""The legs of a position, and what the deal owes, at today's bids and asks."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superhedge.cases.portfolios.position_table import Leg
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts.claims import payoff
from superhedge.contracts.listed import SAME_DAY, ListedContract, Listing, is_same
from superhedge.desk.marking.today import Today, settling
from superhedge.desk.obligations import Day, owed
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import unwatched
from superhedge.market.history import neighbours

ORDER = [
    "symbol",
    "side",
    "quantity",
    "type",
    "expiry",
    "strike",
    "price",
    "amount",
    "fee",
    "series",
]


@dataclass(frozen=True)
class Book:
    """A row for each contract. `quantity` is held, and `owed` is what the finished deal adds to it.

    Both are in contracts of `size` units. `source` says where `bid` and `ask` are from: "quote",
    "model", "settled", or "unknown" for a leg that expired at an unknown spot and counts as zero.
    """

    rows: pd.DataFrame
    warnings: list[str]

    def value(self, column: str = "quantity") -> float:
        rows = self.rows
        return float((rows[column] * rows["size"]) @ (rows["bid"] + rows["ask"]) / 2) + 0.0

    def sale(self, with_owed: bool = False) -> float:
        """Long legs go at the bid and short ones at the ask, after those in one contract net."""
        rows = self.rows
        net = rows["quantity"] + with_owed * rows["owed"]
        return float((net * rows["size"]) @ np.where(net > 0, rows["bid"], rows["ask"])) + 0.0

    def orders(self, today: Day, fee: float) -> pd.DataFrame:
        """They leave only what covers the deal. A vanilla is rounded to whole contracts, upward."""
        found = []
        for row in self.rows[self.rows["expiry"] > today].to_dict("records"):
            is_cash = row["type"] == "cash"
            kept = -row["owed"] if is_cash else math.ceil(round(-row["owed"], 6))
            if not (bought := round(kept - row["quantity"], 2 if is_cash else 9)):
                continue
            side = (("sell", "buy"), ("borrow", "deposit"))[is_cash][bought > 0]
            price, fees = row["ask" if bought > 0 else "bid"], fee * abs(bought) * (not is_cash)
            amount = round(bought * row["size"] * price + fees, 2) + 0.0
            order = {"side": side, "quantity": abs(bought), "price": price, "amount": amount}
            found.append(row | order | {"fee": fees, "expiry": str(row["expiry"])})
        return pd.DataFrame(found, columns=ORDER)


def book_of(today: Today, position: Position, units: float, multiplier: float) -> Book:
    held = Position(tuple(x for x in position.legs if x.quantity), name=position.name)
    _require_contracts(today, held)
    legs, due = list(held.legs), [0.0] * len(held.legs)
    listed, at = today.chain.listed(), _listed_rows(today, held)
    for row, found in enumerate(at):  # A broker's list may leave out what the ticket needs.
        if found >= 0:
            symbol, series = listed[["symbol", "series"]].iloc[found]
            legs[row] = replace(legs[row], symbol=symbol or legs[row].symbol, series=series)
    option = today.case.tables.option
    claim = option.if_hit if today.hit else option.if_unhit
    for kind, expiry, strike, weight in owed(claim, today.maturity, today.date) * today.is_over:
        if not weight:
            continue
        wanted = ListedContract(kind, today.years(expiry), strike)
        row = _leg_of(today, legs, wanted)
        if row == len(legs):
            leg, found = _vanilla(today, legs, listed, wanted, expiry)
            legs.append(leg)
            due.append(0.0)
            at.append(found)
        due[row] += today.side * weight * units / (1 if kind == "cash" else multiplier)

    rows = Position(tuple(legs)).rows.assign(owed=due)
    rows["size"] = np.where(rows["type"] == "cash", 1.0, multiplier)
    prices = [_price(today, leg, listed, found) for leg, found in zip(legs, at, strict=True)]
    rows[["bid", "ask", "source"]] = pd.DataFrame(prices, columns=["bid", "ask", "source"])
    rows, chain = rows.astype({"bid": float, "ask": float}), today.chain
    is_option = rows["type"].isin(["call", "put"]) & rows["source"].isin(["quote", "model"])
    if (live := is_option.to_numpy()).any():
        kind, strike = (rows.loc[live, x].to_numpy() for x in ("type", "strike"))
        years = np.array([today.years(day) for day in rows.loc[live, "expiry"]])
        if chain.dealer:
            dealer = chain.dealer.under(*(today.known[x] for x in ("spot", "rate", "dividend")))
            (bid, ask), marked = (
                dealer.prices(kind == "call", years, strike),
                np.zeros(len(kind), bool),
            )
        else:
            quoted = rows.loc[live, ["bid", "ask"]].to_numpy().T
            bid, ask, marked = neighbours.usable(
                chain, lambda: today.underlying, kind, years, strike, quoted
            )
        rows.loc[live, ["bid", "ask"]] = np.column_stack([bid, ask])
        rows.loc[live, "source"] = np.where(marked, "model", "quote")
    return Book(rows, _warnings(today, legs, rows))


def _listed_rows(today: Today, held: Position) -> list[int]:
    """A currency sheet's own rows are volatilities, so its dealer prices every leg."""
    return [-1] * len(held.legs) if today.chain.dealer else held.find_in(today.chain).tolist()


def _require_contracts(today: Today, held: Position) -> None:
    """A contract that today's file omits is still known to exist if the run could trade it."""
    case = today.case
    traded = case.instruments or Instruments.of("call", [], [])
    exists = held.exists_in(today.chain) | held.is_among(traded, today.start)
    for row, leg in enumerate(held.legs):
        if leg.type in ("cash", "forward") and leg.expiry != today.maturity:
            raise held.error(row, f"{leg.name} must expire with the deal, on {today.maturity}")
        if not (exists[row] or case.tables.trade.over_the_counter or leg.expiry <= today.date):
            cause = f"matches no contract of {today.chain.path} or of the run; correct the row"
            raise held.error(row, f"{leg.name} {cause}")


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
    option = today.case.tables.option
    years = (leg.expiry - today.start).days / 365
    alone = Instruments.of(leg.type, years, [leg.strike], symbol=leg.symbol, series=leg.series)
    is_unhit = leg.expiry <= today.maturity and (today.hit is None or leg.expiry < today.hit)
    was_watched = not unwatched(alone, option, today.start)[0]
    return (
        0.0 if is_unhit and was_watched and option.expire_worthless(leg.type, leg.strike) else None
    )


def _warnings(today: Today, legs: list[Leg], rows: pd.DataFrame) -> list[str]:
    def named(source: str) -> list[Leg]:
        return [leg for leg, x in zip(legs, rows["source"], strict=True) if x == source]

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
