"""The tables of a mark: its legs, its barriers, its deals, and the book that is left."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from superhedge.contracts.book import Deal, Watch
from superhedge.contracts.claims import Barrier
from superhedge.contracts.days import day_after
from superhedge.desk.marking.fate import Fate
from superhedge.desk.marking.hit import corridor_on
from superhedge.desk.marking.today import Today
from superhedge.desk.marking.valuation import Valuation
from superhedge.desk.obligations import Day

LEGS = ["symbol", "series", "type", "expiry", "strike", "quantity", "bid", "ask", "value", "source"]
BARRIERS = ["barrier", "level", "distance", "state", "hit_date", "deals"]
DEALS = ["name", "type", "strike", "barrier", "maturity", "quantity", "state", "hit_date", "value"]
BLOTTER = ["name", "type", "strike", "barrier", "maturity", "quantity"]


def legs(valuation: Valuation) -> pd.DataFrame:
    rows = valuation.rows
    value = rows["quantity"] * rows["size"] * (rows["bid"] + rows["ask"]) / 2 + 0.0
    columns = [*LEGS, "sold_at"] if "sold_at" in rows else LEGS
    return rows.assign(value=value).loc[rows["quantity"] != 0, columns].astype({"expiry": str})


def barriers(today: Today) -> pd.DataFrame:
    rows = []
    for watch in today.book.watches:
        level, hit = _nearest(today, [watch.terms]), today.hits.get(watch.name)
        assert level is not None
        state = "hit" if hit else "live" if is_live(today, watch) else "ended"
        rows.append([watch.name, level, level / today.spot - 1, state, hit, len(watch.deals)])
    return pd.DataFrame(rows, columns=BARRIERS)


def is_live(today: Today, watch: Watch) -> bool:
    """Whether it can still be hit."""
    hit = today.hits.get(watch.name)
    return Fate(watch.terms, watch.name, today.start, today.date, hit).aged is not None


def nearest_barrier(today: Today) -> float | None:
    """In a book, of those that can still be hit."""
    if today.case.book is None:
        return _nearest(today, today.book.deals)
    return _nearest(today, [x.terms for x in today.book.watches if is_live(today, x)])


def _nearest(today: Today, deals: Sequence[Deal]) -> float | None:
    """At today's levels."""
    found = []
    for deal in deals:
        low, high = corridor_on(deal, today.start, today.date)
        found += [x for x in (Barrier(low, -1), Barrier(high, 1)) if math.isfinite(x.level)]
    return max(found, key=lambda x: x.overshoot(today.spot)).level if found else None


def deals(today: Today, quantities: list[float], values: list[float] | None) -> pd.DataFrame:
    """`values` are for one option each."""
    rows = []
    for k, (fate, quantity) in enumerate(zip(today.fates, quantities, strict=True)):
        deal, value = fate.deal, math.nan
        if fate.has_matured or fate.is_gone:
            value = 0.0
        elif values:
            value = quantity * values[k] + 0.0
        terms = [today.book.label(deal), deal.type, deal.strike, _barrier(fate), str(fate.maturity)]
        rows.append([*terms, quantity, fate.state, fate.hit, value])
    return pd.DataFrame(rows, columns=DEALS).astype({"strike": float})


def _barrier(fate: Fate) -> str:
    if not fate.deal.is_european:
        return fate.watch
    return " or ".join(f"{x.level:.10g}" for x in fate.deal.final_barriers) + " at maturity"


def blotter(today: Today, quantities: list[float]) -> pd.DataFrame:
    """What a case takes as its `book`. Its times are dates, so it serves on any later day."""
    rows = []
    for fate, quantity in zip(today.fates, quantities, strict=True):
        if deal := fate.left:
            terms = _with_dates(deal.model_dump(exclude_defaults=True), today.date)
            rows.append(terms | {"name": today.book.label(fate.deal), "quantity": quantity})
    columns = dict.fromkeys([*BLOTTER, *(key for row in rows for key in row)])
    return pd.DataFrame(rows, columns=list(columns))


def _with_dates(terms: dict[str, Any], today: Day) -> dict[str, Any]:
    """Lists and tables are the text that a case file would have."""

    def when(years: float) -> str:
        """Several observations a day have no dates."""
        is_a_day = math.isclose(365 * years, round(365 * years), abs_tol=1e-6)
        return str(day_after(today, years) if is_a_day else years)

    written = {"maturity": when(terms["maturity"])}
    for key, given in terms.items():
        if isinstance(given, list) and key in ("monitoring", "window"):
            written[key] = f"[{', '.join(map(when, given))}]"
        elif isinstance(given, list):
            written[key] = str(given)
        elif isinstance(given, dict):
            steps = (f"{day_after(today, float(t))} = {level}" for t, level in given.items())
            written[key] = f"{{{', '.join(steps)}}}"
    return terms | written
