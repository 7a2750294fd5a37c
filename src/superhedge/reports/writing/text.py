"""Numbers, scenarios and tables as text."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

Row = Mapping[Any, Any]
POSITION = ("maturity", "strike", "weight", "price", "cost")


def money(amount: float | None, spot: float, digits: int = 7) -> str:
    """Enough decimals to show 10^-digits of spot."""
    if amount is None or math.isnan(amount):
        return "-"
    decimals = max(2, digits - math.floor(math.log10(spot)))
    return f"{round(amount, decimals) + 0.0:,.{decimals}f}"


def cents(amount: float) -> str:
    """Never as -0.00."""
    if math.isnan(amount):
        return "-"
    return f"{round(amount, 2) + 0.0:,.2f}"


def for_the_deal(total: float, units: float) -> str:
    return f"{cents(total)} ({total / units + 0.0:.6g} per option)"


def direction(paid: float) -> str:
    """The word that goes with the size of an amount, which is negative if money comes in."""
    return "received" if round(paid, 2) < 0 else "paid"


def payment(paid: float, units: float) -> str:
    """For a line whose name does not say which way the money goes."""
    size = for_the_deal(abs(paid), units)
    return f"{size} received" if direction(paid) == "received" else size


def where(scenario: Row, unbounded: str = "as spot grows without limit") -> str:
    if name := scenario.get("constraint"):
        return f"{where({**scenario, 'constraint': ''}, unbounded)}, in the model's `{name}`"
    if "sold_at" in scenario:
        return _in_a_book(scenario, unbounded)
    if scenario["event"] == "slope":
        return f"maturity, {unbounded}"
    if scenario["event"] == "maturity":
        return f"maturity, spot {scenario['spot']:.6g}"
    after = itertools.dropwhile(lambda key: key != "t", scenario)
    names = itertools.takewhile(lambda key: key not in ("constraint", "cuts", "slack"), after)
    if scenario["event"] == "unhit":
        return "maturity with " + ", ".join(f"{x} {scenario[x]:.5g}" for x in [*names][1:])
    return "a hit with " + ", ".join(f"{name} {scenario[name]:.5g}" for name in names)


def _in_a_book(scenario: Row, unbounded: str) -> str:
    sold = scenario["sold_at"]
    plain = where({key: x for key, x in scenario.items() if key != "sold_at"}, unbounded)
    if scenario["event"] == "hit":
        return plain.replace("a hit", f"a hit of {sold}", 1)
    if scenario["event"] == "unhit":
        return plain.replace("maturity", f"the sale of {sold} at t {scenario['t']:.5g},", 1)
    hits = f"{sold} hit" if sold else "no hit"
    return plain.replace("maturity", f"the expiry {scenario['t']:.5g} with {hits}", 1)


def error_name(term: str) -> str:
    return "exit spread" if term == "exit_spread" else f"{term} model error"


def at_its_sale(name: str, row: Any) -> str:
    """With the sub-portfolio, if the row of a table is about a book's."""
    return f"{name}, at {row.sold_at}" if getattr(row, "sold_at", "") else name


def position(row: Row, spot: float, digits: int = 7) -> list[str]:
    """The cells under POSITION."""
    strike = "" if row["type"] == "cash" else f"{row['strike']:.10g}"
    amounts = (money(row[name], spot, digits) for name in ("price", "cost"))
    return [f"{row['maturity']:.4f}", strike, f"{row['weight']:+.6f}", *amounts]


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Aligned columns, the first `left` of them flush left. No cell is ever cut to fit."""
    lines = [list(header), *map(list, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    sides = ["<" if j < left else ">" for j in range(len(widths))]
    return "\n".join(
        "  ".join(f"{x:{s}{w}}" for x, s, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in lines
    )


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    rows = list(pairs)
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)


def bound_lines(
    bound: float | None,
    certified: bool | None,
    show: Callable[[float], str],
    tolerance: float | None = None,
) -> list[tuple[str, str]]:
    """Nothing unless a certificate was asked for. `tolerance` is the search's, and positive."""
    if certified is None:
        return []
    shown = "none" if bound is None else show(bound)
    if not certified:
        return [("Slack bound", f"{shown}; NOT certified")]
    if bound is None or bound >= -(tolerance or 0.0):
        return [("Slack bound", f"{shown}; certified")]
    return [("Slack bound", f"{shown}; certified, as {why_certified(show, tolerance)}")]


def why_certified(show: Callable[[float], str], tolerance: float | None) -> str:
    """For a bound that looks worse than the tolerance."""
    limit = "" if tolerance is None else f" ({show(-2 * tolerance)})"
    return f"a bound errs on the low side and may go down to twice the tolerance{limit}"
