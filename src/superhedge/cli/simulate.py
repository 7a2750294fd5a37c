"""`superhedge simulate`."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, print_json, warn
from superhedge.cli.text import facts, table

if TYPE_CHECKING:
    from superhedge.analysis.simulation import Simulation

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


@app.command()
def simulate(
    case: common.CaseFile,
    hedge: Annotated[Path, typer.Argument(metavar="HEDGE.csv", help="A hedge, or a run folder.")],
    heston: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change a parameter of the paths, not of the cost."),
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", help="The number of paths.")] = 20_000,
    steps: Annotated[
        int | None,
        typer.Option(metavar="N", help="Time steps. [default: 100 to 1,000, by the parameters]"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The random seed.")] = 0,
    calendar_dates: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Evenly spaced expiries of the calendar hedge. [default: the case's]"
        ),
    ] = None,
    settings: common.Settings = None,
    as_json: common.Json = False,
) -> None:
    """Simulate a hedge's profit and loss, beside the classic calendar hedge."""
    changes = dict(map(common.heston_setting, heston or ()))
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
    option = tables.option
    # Sampling noise swamps anything finer than a hundred-thousandth of spot.
    decimals = max(2, 5 - math.floor(math.log10(tables.market.spot)))

    def amount(number: float) -> str:
        return "-" if math.isnan(number) else f"{round(number, decimals) + 0.0:,.{decimals}f}"

    def percent(share: float) -> str:
        return f"{share:.3%}"

    def cells(name: str) -> list[str]:
        show, error = percent if name.endswith("probability") else amount, f"{name}_error"
        return [
            text
            for row in found.summary.to_dict("records")
            for text in (show(row[name]), show(row[error]) if error in row else "")
        ]

    def estimate(name: str, show: Any) -> str:
        return f"{show(getattr(found, name))} +/- {show(getattr(found, f'{name}_error'))}"

    sub = tables.hedge is not None and tables.hedge.side == "sub"
    hedge, calendar = found.summary.to_dict("records")

    def against(price: float) -> str:
        extra = hedge["cost"] - price
        return f"{amount(abs(extra))} {'more' if extra >= 0 else 'less'}"

    overview = [
        ("Paths", f"{len(found.paths):,} of {found.steps:,} steps, seed {found.seed}"),
        ("Heston", ", ".join(f"{name} {x:g}" for name, x in found.heston.items())),
        ("Option value", estimate("option_value", amount)),
        ("Barrier hit", f"{estimate('hit_probability', percent)} of paths"),
        ("Outside the set", f"{estimate('outside_share', percent)} of hits"),
    ]
    positions = (
        (
            row["type"],
            f"{row['maturity']:.4f}",
            "" if row["type"] == "cash" else f"{row['strike']:.10g}",
            f"{row['weight']:+.6f}",
            amount(row["price"]),
            amount(row["cost"]),
        )
        for row in found.calendar.to_dict("records")
    )
    return [
        f"{'Sub' if sub else 'Super'}-hedge of the {option.type}: {option.terms}",
        facts(overview),
        "The calendar hedge (Derman, Ergener and Kani), at today's model prices:\n"
        + table(("type", "maturity", "strike", "weight", "price", "cost"), positions),
        table(
            ("", "hedge", "+/-", "calendar", "+/-"),
            ([label, *cells(name)] for name, label in ROWS.items()),
        ),
        f"The hedge {'raises' if sub else 'costs'} {against(found.option_value)} than the option's "
        f"simulated value,\nand {against(calendar['cost'])} than the calendar hedge.\n"
        f"It falls short on {percent(hedge['shortfall_probability'])} of paths, "
        f"the calendar hedge on {percent(calendar['shortfall_probability'])}.",
        "Surplus is what is left at unwinding, discounted to today. P&L supposes that the option\n"
        f"was {'bought' if sub else 'sold'} at its simulated value. +/- is one standard error.",
    ]
