"""What a desk holds, as lines of text."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from superhedge.reports.writing.text import cents, for_the_deal

if TYPE_CHECKING:
    from superhedge.analysis.exposure import Exposure

OWN_PRICER = "not known under a pricer of your own"
NO_QUOTES = "not known, as the legs have no quotes and the case has no exit spread"
NO_NET = "not known under Bates's model, or without volatility"


def desk_greeks(greeks: Mapping[str, float], spot: float) -> dict[str, float]:
    """Under the names and in the units that a desk uses."""
    return {
        "delta": greeks["delta"],
        "gamma per 1%": greeks["gamma"] * spot / 100,
        "parallel vega per point": greeks["parallel_vega"] / 100,
        "v-only vega per point": greeks["vega"] / 100,
        "theta per day": greeks["theta"] / 365,
    }


def exposure_lines(found: "Exposure") -> list[tuple[str, str]]:
    """For `facts`. The fair value is first, so that it can follow the costs."""
    return [
        ("Fair value", _amount(found.fair_value, found.units, OWN_PRICER)),
        ("Gross position", f"{found.gross:.3g} times the deal's size"),
        ("Net greeks", _net_greeks(found)),
        ("Cost to sell out", _exit_cost(found)),
        ("Loss at a jump", _jumps(found)),
    ]


def _amount(total: float | None, units: float, unknown: str) -> str:
    return unknown if total is None else for_the_deal(total, units)


def _net_greeks(found: "Exposure") -> str:
    if found.greeks is None:
        return OWN_PRICER
    if "net" not in found.greeks:
        return NO_NET
    net = desk_greeks(found.greeks["net"], found.spot)
    del net["v-only vega per point"]
    return "; ".join(f"{name} {cents(x)}" for name, x in net.items())


def _exit_cost(found: "Exposure") -> str:
    text = _amount(found.exit_cost, found.units, NO_QUOTES)
    return text if found.exit_cost is None else f"{text}, in today's half spreads and fees"


def _jumps(found: "Exposure") -> str:
    if found.jumps is None:
        return OWN_PRICER
    if not found.jumps:
        return "none, as nothing is sold at a barrier"
    if found.held_to_maturity and not any(jump.loss for jump in found.jumps):
        return "none at any jump, as the hedge is held to maturity"
    losses = "; ".join(f"{jump.loss:,.2f} at {jump.share:.0%}" for jump in found.jumps)
    return f"{losses} past the barrier, on the worst day"
