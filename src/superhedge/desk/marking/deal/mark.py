"""The mark of one deal: its position, and once it is over, the orders that close that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from superhedge.cases.portfolios.positions import Position
from superhedge.cases.portfolios.records import HIT, SETTLED, Record
from superhedge.desk.marking.deal.risk import risk_of
from superhedge.desk.marking.deal.unwind import orders_of, with_owed
from superhedge.desk.marking.inputs import Held
from superhedge.desk.marking.result import Mark, Outcome, assembled
from superhedge.desk.marking.today import Today


def mark_of_a_deal(today: Today, held: Held, given: Mapping[str, Any]) -> Mark:
    (fate,) = today.fates
    valuation = with_owed(today, held.position, held.units, held.multiplier)
    risk, rows = risk_of(today, held, valuation, given), valuation.rows
    orders = orders_of(today, valuation)
    option_value = held.units * risk.values[0] if risk.values else None
    surplus = None
    if fate.hit or fate.has_matured:
        option_value = -today.side * valuation.value("owed") + 0.0
        surplus = valuation.sale(rows["quantity"] + rows["owed"]) - float(orders["fee"].sum())
    if orders.empty and _was_over(today):  # An earlier mark has given its surplus.
        surplus = None
    covers_by_waiting = risk.to_maturity and risk.made_for is not None and risk.made_for.holds
    if surplus is None or (surplus < 0 and covers_by_waiting):
        orders = orders[:0]
    outcome = Outcome(
        status="hit" if fate.hit else "matured" if fate.has_matured else "live",
        quantities=[today.side * held.units],
        option_value=option_value,
        liquidation=valuation.sale(rows["quantity"]),
        orders=orders,
        surplus=surplus,
        after=_after(today, held.position, orders),
    )
    return assembled(today, held, valuation, risk, outcome)


def _was_over(today: Today) -> bool:
    return any(x.kind == HIT or x.day == today.maturity for x in today.recorded)


def _after(today: Today, position: Position, orders: pd.DataFrame) -> Position:
    """Expired legs stay in it, with the spots that value them."""
    days = {leg.expiry for leg in position.legs if leg.quantity} | {today.maturity}
    found = [Record(HIT, day, name) for name, day in today.hits.items()]
    found += [Record(SETTLED, day, "", spot) for day, spot in today.settled.items() if day in days]
    known = {x.event for x in today.recorded}
    records = (*position.records, *(x for x in found if x.event not in known))
    return replace(position.after(orders), records=records)
