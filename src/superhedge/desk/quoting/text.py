"""A quote as plain text that can be pasted into a message."""

import re
import textwrap
from collections.abc import Callable, Sequence

from superhedge.cases.case import Case
from superhedge.cases.deals.spelling import is_tenor, shares_in
from superhedge.contracts.days import day_after
from superhedge.desk.quoting.grid import short, spelt
from superhedge.desk.quoting.rows import Row
from superhedge.reports.writing.text import money, table

DIGITS = 5  # A price shows a tenth of a basis point of spot.
WIDTH = 96
HEADS = {
    "bid": "bid",
    "fair": "fair",
    "offer": "offer",
    "bid_alone": "bid alone",
    "offer_alone": "offer alone",
    "model_free_bid": "model-free bid",
    "model_free_offer": "model-free offer",
}


def as_text(rows: Sequence[Row], names: Sequence[str]) -> str:
    """`names` are the prices to show."""
    shown = [name for name in HEADS if name in names]
    case = first_case(rows)
    units = ("for the book", "% of spot x size") if case.book else ("per option", "% of spot")
    if not rows[0].cell:
        lines = [(HEADS[name], _amount(rows[0], name), _percent(rows[0], name)) for name in shown]
        body = [table(("", *units), lines), _wrapped(rows[0].note, "Note: ")]
    else:
        notes = list(dict.fromkeys(row.note for row in rows if row.note))
        body = [
            f"{units[0].capitalize()}\n{_grid(rows, shown, _amount, notes)}",
            f"In {units[1]}\n{_grid(rows, shown, _percent, notes)}",
            "\n".join(_wrapped(note, f"({k}) ") for k, note in enumerate(notes, 1)),
        ]
    return "\n\n".join(filter(None, [heading(rows), *body]))


def first_case(rows: Sequence[Row]) -> Case:
    return next(row.case for row in rows if row.case)


def heading(rows: Sequence[Row]) -> str:
    """What all cells have in common."""
    cases = [row.case for row in rows if row.case]
    deal = _shared([_deal(case) for case in cases])
    market = _shared([_market(case) for case in cases])
    lines = [deal[:1].upper() + deal[1:], market.capitalize()]
    added = {row.units for row in rows if row.units}
    if added:
        lines.append("Bid and offer are what it adds to the cost of the book that is held")
    if len(added) == 1 and not cases[0].book:
        lines[-1] += f", at a size of {added.pop():,.8g}"
    return "\n".join(filter(None, lines))


def _shared(each: list[list[str]]) -> str:
    return ", ".join(part for part in each[0] if all(part in other for other in each))


def _deal(case: Case) -> list[str]:
    if case.book:
        parts = f"a book of {case.book.terms}".split(", ")
        return [*parts[:-1], f"last maturity {_maturity(case)}", f"size {case.book.size:,.8g}"]
    option = case.tables.option
    dated = f"maturity {_maturity(case)}"
    # A share of spot has more digits than a reader wants.
    terms = re.sub(r"\d+\.\d+", lambda found: f"{float(found[0]):.7g}", option.terms)
    return [option.type, *(dated if x.startswith("maturity") else x for x in terms.split(", "))]


def _market(case: Case) -> list[str]:
    market = case.tables.market
    spot = f"spot {market.spot:.7g}"
    return [spot, f"quotes of {market.date}"] if market.date else [spot]


def _maturity(case: Case) -> str:
    today, years = case.tables.market.date, max(deal.maturity for deal in case.tables.deals)
    return str(day_after(today, years)) if today else f"{years:.4g} years"


def _grid(
    rows: Sequence[Row], names: list[str], show: Callable[[Row, str], str], notes: list[str]
) -> str:
    keys = list(rows[0].cell)
    names = [name for name in names if name == "fair" or _is_worth_a_column(name, rows)]
    lines = []
    for row in rows:
        mark = f"({notes.index(row.note) + 1})" if row.note else ""
        lines.append([*(_term(row, key) for key in keys), *(show(row, x) for x in names), mark])
    return table([*map(short, keys), *(HEADS[name] for name in names), ""], lines, left=len(keys))


def _is_worth_a_column(name: str, rows: Sequence[Row]) -> bool:
    return not name.startswith("model_free") or any(name in row.prices for row in rows)


def _term(row: Row, key: str) -> str:
    """As it was asked for, and what a share or a tenor comes to."""
    given, name = row.cell[key], short(key)
    if row.case is None or row.case.book:
        return spelt(given)
    if name == "maturity" and is_tenor(given):
        return f"{given} ({_maturity(row.case)})"
    if shares_in({name: given}) and isinstance(
        level := getattr(row.case.tables.option, name), float
    ):
        return f"{given} ({level:.6g})"
    return spelt(given)


def _amount(row: Row, name: str) -> str:
    if row.case is None:
        return "-"
    size = row.case.book.size if row.case.book else 1.0
    return money(row.prices.get(name), size * row.case.tables.market.spot, DIGITS)


def _percent(row: Row, name: str) -> str:
    return money(row.percent(name), 100.0, DIGITS)


def _wrapped(note: str, lead: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(note, WIDTH, initial_indent=lead, subsequent_indent=indent)
