"""A book's hits and settlements that its position does not record yet, and their orders."""

import collections
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from superhedge.cases.portfolios.positions import Position
from superhedge.cases.portfolios.records import HIT, SETTLED, Record
from superhedge.contracts.days import day_after
from superhedge.contracts.listed import ListedContract, grouped
from superhedge.desk.marking.diary import EARLIER
from superhedge.desk.marking.fate import Fate
from superhedge.desk.marking.today import Today, unsettled
from superhedge.desk.marking.valuation import ORDER, Row, order_for
from superhedge.desk.obligations import Day
from superhedge.hedging.book.sub_portfolios import SubPortfolio


class Event(NamedTuple):
    """The hit of a `barrier`, or without one, the settlement of that day."""

    day: Day
    barrier: str = ""


@dataclass(frozen=True)
class Events:
    """`records` tell what each event brought in and paid out. `gone` are the rows that they end."""

    records: list[Record]
    orders: pd.DataFrame
    gone: list[int]


def events_of(
    today: Today, position: Position, subs: Sequence[SubPortfolio], rows: pd.DataFrame
) -> Events:
    """`rows` are those of the position's valuation, with their `sold_at`."""
    accounts = _Accounts(today, position)
    sales = {sub.name: _sale_of(today, sub) for sub in subs}
    to_sell, gone = list[Row](), list[int]()
    for k, row in enumerate(rows.to_dict("records")):
        event = _event_of(today, row, sales.get(row["sold_at"]))
        if event is None:
            continue
        gone.append(k)
        if row["expiry"] > today.date:
            to_sell.append(row | {"event": event})
        else:
            accounts.proceeds[event] += row["quantity"] * row["size"] * row["bid"]
    for fate in today.fates:
        to_sell += accounts.pay(fate)
    orders = [accounts.trade(same) for same in by_contract(today, to_sell)]
    ticket = pd.DataFrame(list(filter(None, orders)), columns=[*ORDER, "sold_at"])
    return Events(accounts.records(), ticket, gone)


def by_contract(today: Today, rows: Sequence[Row]) -> Iterator[list[Row]]:
    """A contract may be held in several sub-portfolios."""
    contracts = (
        ListedContract(x["type"], today.years(x["expiry"]), x["strike"], x["symbol"], x["series"])
        for x in rows
    )
    for group in grouped(contracts):
        yield [rows[k] for k in group.rows]


def _sale_of(today: Today, sub: SubPortfolio) -> Event | None:
    """At its barrier's hit, or else when its last deal matures. None if neither has come."""
    hit = today.hits.get(sub.watch)
    if hit and any(fate.hit == hit for fate in today.fates if fate.deal is sub.deals[0]):
        return Event(hit, sub.watch)
    maturity = day_after(today.start, sub.contract.maturity)
    return Event(maturity) if maturity <= today.date else None


def _event_of(today: Today, row: Row, sale: Event | None) -> Event | None:
    """A leg that expired at an unknown spot stays in the position until that is given."""
    if row["source"] == "unknown":
        return None
    if sale and row["expiry"] >= sale.day:
        return sale
    return Event(row["expiry"]) if row["expiry"] <= today.date else None


class _Accounts:
    """By event: what the legs bring in, and what goes to the deals' holders."""

    def __init__(self, today: Today, position: Position) -> None:
        self.today, self.position = today, position
        self.proceeds = collections.defaultdict[Event, float](float)
        self.paid_out = collections.defaultdict[Event, float](float)
        self.paid_hits = {x.sold_at for x in today.recorded if x.kind == HIT}
        self.paid_days = {x.day for x in today.recorded if x.spot is not None}

    def pay(self, fate: Fate) -> list[Row]:
        """Gives the deposit for a rebate that is due later, as a short row to buy back."""
        today, deposits = self.today, []
        sold = today.side * fate.deal.quantity
        is_with_its_barrier = fate.hit is not None and fate.hit == today.hits.get(fate.watch)
        if is_with_its_barrier and fate.watch not in self.paid_hits:
            deposits = self._pay_the_hit(fate, sold)
        is_ended_early = fate.is_gone and fate.hit != fate.maturity
        if not fate.has_matured or is_ended_early or fate.maturity in self.paid_days:
            return deposits
        if (spot := today.settled.get(fate.maturity)) is None:
            name = today.book.label(fate.deal)
            raise unsettled(today.chain, name, fate.maturity, today.known["flags"])
        due = fate.payoff(spot)
        if fate.hit and not is_with_its_barrier:  # Only its own settlement value was past it.
            due += fate.deal.at_the_hit.cash + fate.deal.at_the_hit.bond
        self.paid_out[Event(fate.maturity)] += sold * due
        return deposits

    def _pay_the_hit(self, fate: Fate, sold: float) -> list[Row]:
        today, rebate = self.today, fate.deal.at_the_hit
        assert fate.hit is not None
        if fate.maturity in self.paid_days:
            cause = f"records {today.book.label(fate.deal)} as matured unhit on {fate.maturity}"
            hit = f"{fate.watch} was hit on {fate.hit}"
            raise self.position.error(None, f"{cause}, but {hit}; {EARLIER}")
        event = Event(fate.hit, fate.watch)
        years = max(today.years(fate.maturity), 0.0)
        discount = float(today.underlying.discount(np.array(years)))
        self.paid_out[event] += sold * (rebate.cash + rebate.bond * discount)
        if fate.has_matured or not rebate.bond:
            return []
        # The deposit is the holder's from now on, so it counts as sold and as paid out.
        self.proceeds[event] += sold * rebate.bond * discount
        terms = {"symbol": "CASH", "series": "", "type": "cash", "strike": math.nan, "size": 1.0}
        terms |= {"expiry": fate.maturity, "bid": discount, "ask": discount}
        return [terms | {"quantity": -sold * rebate.bond, "sold_at": fate.watch, "event": event}]

    def trade(self, same: list[Row]) -> dict[str, Any] | None:
        """The net order for rows of one contract. Each changes hands at its price."""
        first, held = same[0], sum(row["quantity"] for row in same)
        order = order_for(first, -held, self.today.case.tables.trade.fee)
        price = order["price"] if order else (first["bid"] + first["ask"]) / 2
        left = -order["amount"] if order else 0.0
        *smaller, largest = sorted(same, key=lambda row: abs(row["quantity"]))
        for row in smaller:
            share = round(row["quantity"] * row["size"] * price, 2)
            self.proceeds[row["event"]] += share
            left -= share
        self.proceeds[largest["event"]] += left  # It bears the fee.
        names = dict.fromkeys(row["sold_at"] for row in same)
        return order | {"sold_at": "; ".join(names)} if order else None

    def records(self) -> list[Record]:
        found = []
        for event in sorted({*self.proceeds, *self.paid_out}):
            day, barrier = event
            amounts = (round(x, 6) + 0.0 for x in (-self.proceeds[event], self.paid_out[event]))
            if barrier:
                found.append(Record(HIT, day, barrier, None, *amounts))
            else:
                found.append(Record(SETTLED, day, "", self.today.settled.get(day), *amounts))
        return found
