"""`superhedge simulate`."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, warn
from superhedge.reports.writing.text import POSITION, facts, money, position, table

if TYPE_CHECKING:
    from superhedge.analysis.simulation import Simulation

DIGITS = 5  # Sampling noise swamps anything finer than a hundred-thousandth of spot.
ROWS = {
    "cost": "Cost today",
    "mean_surplus": "Mean surplus",
    "shortfall_probability": "Chance of a shortfall",
    "mean_shortfall": "Mean shortfall",
    "worst_surplus": "Worst surplus",
    "worst_surplus_inside": "  inside the set",
    "mean_pnl": "Mean P&L",
    "worst_pnl": "Worst P&L",
    "pnl_q01": "P&L, 1% quantile",
    "pnl_q05": "P&L, 5% quantile",
    "pnl_q50": "P&L, median",
    "pnl_q95": "P&L, 95% quantile",
    "pnl_q99": "P&L, 99% quantile",
    "expected_shortfall": "Mean loss in the worst 5%",
}


@app.command(
    epilog=example(
        "superhedge solve data/small.toml --out runs/out/simulated",
        "superhedge simulate data/small.toml runs/out/simulated",
    )
)
def simulate(
    case: common.CaseFile,
    hedge: Annotated[
        Path,
        argument("HEDGE.csv", "A table of the hedge's weights, or a run folder that holds one."),
    ],
    heston: Annotated[
        list[str] | None,
        flag(
            "KEY=VALUE",
            "Simulate the paths with another value of a Heston parameter, as in sigma=0.5. "
            "Today's cost of the hedge stays the same. May be repeated.",
        ),
    ] = None,
    paths: common.Paths = 20_000,
    steps: Annotated[
        int | None,
        flag(
            "N",
            "The number of time steps on a path. [default: 100 to 1,000, depending on the "
            "parameters]",
        ),
    ] = None,
    seed: common.Seed = 0,
    calendar_dates: Annotated[
        int | None,
        flag(
            "N",
            "Build the calendar hedge from this many evenly spaced expiries. [default: the case's "
            "expiries]",
        ),
    ] = None,
    settings: common.Settings = None,
    as_json: common.Json = False,
) -> None:
    """Simulate a hedge's profit and loss on random paths.

    The hedge is held until the barrier is hit or the option matures. It is compared with the
    calendar hedge of Derman, Ergener and Kani, which matches the option's value at the barrier on a
    few dates, under today's parameters only.
    """
    changes = common.heston_changes(heston)
    from superhedge.analysis import simulation

    found = simulation.simulate(
        case,
        hedge,
        heston=changes,
        paths=paths,
        steps=steps,
        seed=seed,
        calendar_dates=calendar_dates,
        overrides=common.overrides(settings),
    )
    warn(found.warnings)
    if as_json:
        print_json(_data(found))
    else:
        print("\n\n".join(_sections(found)))


def _data(found: "Simulation") -> dict[str, Any]:
    names = [one.name for one in dataclasses.fields(found) if one.name != "case"]
    return {name: getattr(found, name) for name in names} | {
        "paths": len(found.paths),
        "summary": found.summary.to_dict("index"),
        "calendar": found.calendar.to_dict("records"),
    }


def _sections(found: "Simulation") -> list[str]:
    tables = found.case.tables
    option, spot = tables.option, tables.market.spot
    amount = partial(money, spot=spot, digits=DIGITS)

    def percent(share: float) -> str:
        return f"{share:.3%}"

    def cells(name: str) -> list[str]:
        show: Callable[[float], str] = percent if name.endswith("probability") else amount
        error = f"{name}_error"
        return [
            text
            for row in found.summary.to_dict("records")
            for text in (show(row[name]), show(row[error]) if error in row else "")
        ]

    def estimate(name: str, show: Callable[[float], str]) -> str:
        return f"{show(getattr(found, name))} +/- {show(getattr(found, f'{name}_error'))}"

    sub = tables.hedge is not None and tables.hedge.side == "sub"
    hedge, *rivals = found.summary.to_dict("records")

    def against(price: float) -> str:
        extra = hedge["cost"] - price
        return f"{amount(abs(extra))} {'more' if extra >= 0 else 'less'}"

    overview = [
        ("Paths", f"{len(found.paths):,} of {found.steps:,} steps, seed {found.seed}"),
        (
            tables.state.model or "Heston",
            ", ".join(f"{name} {x:g}" for name, x in found.heston.items()),
        ),
        ("Option value", estimate("option_value", amount)),
        ("Barrier hit", f"{estimate('hit_probability', percent)} of paths"),
        ("Hedge", "held to maturity, hit or not, so it needs no uncertainty set")
        if found.sold_on == "none"
        else ("Outside the set", f"{estimate('outside_share', percent)} of {found.sold_on}"),
    ]
    positions = ([x["type"], *position(x, spot, DIGITS)] for x in found.calendar.to_dict("records"))
    cost = f"The hedge {'raises' if sub else 'costs'} {against(found.option_value)} than the "
    cost += "option's simulated value"
    shortfall = f"It falls short on {percent(hedge['shortfall_probability'])} of paths"
    rival = "A deal with a window has no calendar hedge to compare with."
    if rivals:
        cost += f",\nand {against(rivals[0]['cost'])} than the calendar hedge"
        shortfall += f", the calendar hedge on {percent(rivals[0]['shortfall_probability'])}"
        rival = "The calendar hedge (Derman, Ergener and Kani), at today's model prices:\n"
        rival += table(("type", *POSITION), positions)
    return [
        f"{'Sub' if sub else 'Super'}-hedge of the {option.type}: {option.terms}",
        facts(overview),
        rival,
        table(
            ("", *(heading for name in found.summary.index for heading in (name, "+/-"))),
            ([label, *cells(name)] for name, label in ROWS.items()),
        ),
        f"{cost}.\n{shortfall}.",
        "Surplus is what is left at unwinding, discounted to today. P&L supposes that the option\n"
        f"was {'bought' if sub else 'sold'} at its simulated value. +/- is one standard error.",
    ]
