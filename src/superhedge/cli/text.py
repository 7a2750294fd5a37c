"""Numbers, scenarios and tables as text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def money(amount: float | None, spot: float) -> str:
    """Enough decimals to show a ten-millionth of spot."""
    if amount is None or math.isnan(amount):
        return "-"
    decimals = max(2, 7 - math.floor(math.log10(spot)))
    return f"{round(amount, decimals) + 0.0:,.{decimals}f}"


def where(scenario: Mapping[str, Any]) -> str:
    if scenario["event"] == "slope":
        return "maturity, as spot grows without limit"
    if scenario["event"] == "maturity":
        return f"maturity, spot {scenario['spot']:.6g}"
    names = ("t", "spot", "v", "kappa", "theta", "sigma", "rho")
    return "a hit with " + ", ".join(f"{name} {scenario[name]:.5g}" for name in names)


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
