"""The mark of a book: its position, the orders of any new hit, and what is left after them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from superhedge.cases.portfolios.positions import Position
from superhedge.cases.portfolios.records import HIT, Record
from superhedge.desk.marking.book.events import by_contract, events_of
from superhedge.desk.marking.book.risk import risk_of
from superhedge.desk.marking.inputs import Held
from superhedge.desk.marking.result import Mark, Outcome, assembled
from superhedge.desk.marking.today import Today
from superhedge.desk.marking.valuation import Valuation, held_legs, valued

EVENTS = ["date", "event", "barrier", "spot", "proceeds", "paid_out", "surplus", "new"]


def mark_of_a_book(today: Today, held: Held, given: Mapping[str, Any]) -> Mark:
    position, made = held.position, today.case.book_setting(run_code=False)
    _require_known_sales(position, [sub.name for sub in made.subs])
    legs, at = held_legs(today, position)
    valuation = valued(today, legs, at, held.multiplier)
    rows = valuation.rows.assign(sold_at=[leg.sold_at for leg in legs])
    valuation = replace(valuation, rows=rows)

    events = events_of(today, position, made.subs, rows)
    new, places = events.records, [k for k, leg in enumerate(position.legs) if leg.quantity]
    after = position.without({places[k] for k in events.gone})
    after = replace(after, records=(*position.records, *new), is_of_a_book=True)
    risk = risk_of(today, made, after, rows.drop(index=events.gone), given)

    quantities = [fate.deal.quantity for fate in today.fates]
    paid_out = today.side * math.fsum(x.paid_out for x in after.records) + 0.0
    option_value = None
    if risk.values is not None:
        option_value = paid_out + sum(q * x for q, x in zip(quantities, risk.values, strict=True))
    outcome = Outcome(
        status=_status(today, new),
        quantities=quantities,
        option_value=option_value,
        liquidation=_liquidation(today, valuation),
        orders=events.orders,
        surplus=math.fsum(map(_surplus, new)) if new else None,
        after=after,
        events=_events(position.records, new),
        paid_out=paid_out,
        warnings=_warnings(today, rows, new),
    )
    return assembled(today, held, valuation, risk, outcome)


def _require_known_sales(position: Position, names: Sequence[str]) -> None:
    for row, leg in enumerate(position.legs):
        if leg.quantity and leg.sold_at and leg.sold_at not in names:
            cause = f"sold_at is {leg.sold_at!r}, but the book has {', '.join(names) or 'none'}"
            raise position.error(row, cause)


def _status(today: Today, new: Sequence[Record]) -> str:
    if any(x.kind == HIT for x in new) or all(fate.is_gone for fate in today.fates):
        return "hit"
    return "matured" if all(x.is_gone or x.has_matured for x in today.fates) else "live"


def _liquidation(today: Today, valuation: Valuation) -> float:
    """The spread is paid on the net position in each contract."""
    net = pd.Series(0.0, valuation.rows.index)
    for same in by_contract(today, valuation.rows.reset_index().to_dict("records")):
        net[same[0]["index"]] = sum(row["quantity"] for row in same)
    return valuation.sale(net)


def _surplus(record: Record) -> float:
    return round(-record.paid - record.paid_out, 6) + 0.0


def _events(earlier: Sequence[Record], new: Sequence[Record]) -> pd.DataFrame:
    rows = []
    for k, x in enumerate([*earlier, *new]):
        what = [x.day, x.kind.lower(), x.sold_at, x.spot]
        rows.append([*what, -x.paid + 0.0, x.paid_out, _surplus(x), k >= len(earlier)])
    return pd.DataFrame(rows, columns=EVENTS).astype({"spot": float, "new": bool})


def _warnings(today: Today, rows: pd.DataFrame, new: Sequence[Record]) -> list[str]:
    found = []
    is_sold = today.hits.keys() >= {watch.name for watch in today.book.watches}
    if not (rows["sold_at"] != "").any() and not (is_sold and today.recorded):
        found.append("no row of the position has a `sold_at`, so nothing is sold at a hit")
    for record in new:
        if round(_surplus(record), 2) < 0:
            what = f"the hit of {record.sold_at}" if record.kind == HIT else "the settlement"
            found.append(
                f"{what} on {record.day} leaves a SHORTFALL of {-_surplus(record):,.2f}. The "
                "checks are of what is left, and do not count it"
            )
    return found
