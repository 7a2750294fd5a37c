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
    from superhedge.analysis.simulation import BookSimulation, Simulation

DIGITS = 5  # Sampling noise swamps anything finer than a hundred-thousandth of spot.
LISTED = ("calendar", "sales", "deals")  # tables that the JSON has as lists of rows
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
    few dates, under today's parameters only. In a book's hedge, each barrier's part is sold at its
    own hit.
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
    elif isinstance(found, simulation.BookSimulation):
        print("\n\n".join(_book_sections(found)))
    else:
        print("\n\n".join(_sections(found)))


def _data(found: "Simulation") -> dict[str, Any]:
    names = [one.name for one in dataclasses.fields(found) if one.name != "case"]
    data = {name: getattr(found, name) for name in names}
    tables = {name: x.to_dict("records") for name, x in data.items() if name in LISTED}
    return data | tables | {"paths": len(found.paths), "summary": found.summary.to_dict("index")}


def _percent(share: float) -> str:
    return f"{share:.3%}"


def _amount(found: "Simulation", amount: float) -> str:
    book = found.case.book
    return money(amount, found.case.tables.market.spot * (book.size if book else 1.0), DIGITS)


def _is_sub(found: "Simulation") -> bool:
    hedge = found.case.tables.hedge
    return hedge is not None and hedge.side == "sub"


def _overview(found: "Simulation", what: str) -> list[str]:
    """`what` is "option" or "book"."""
    tables = found.case.tables

    def estimate(name: str, show: Callable[[float], str]) -> str:
        return f"{show(getattr(found, name))} +/- {show(getattr(found, f'{name}_error'))}"

    lines = [
        ("Paths", f"{len(found.paths):,} of {found.steps:,} steps, seed {found.seed}"),
        (
            tables.state.model or "Heston",
            ", ".join(f"{name} {x:g}" for name, x in found.heston.items()),
        ),
        (f"{what.capitalize()} value", estimate("option_value", partial(_amount, found))),
    ]
    barriers = found.case.book.watches if found.case.book else tables.option.barriers
    if barriers:
        lines.append(("Barrier hit", f"{estimate('hit_probability', _percent)} of paths"))
    if "hits" in found.paths:
        lines.append(("Several hit", f"{_percent((found.paths['hits'] > 1).mean())} of paths"))
    if found.sold_on == "none":
        lines.append(("Hedge", "held to maturity, hit or not, so it needs no uncertainty set"))
    else:
        share = estimate("outside_share", _percent)
        of = "paths with a sale" if what == "book" else found.sold_on
        lines.append(("Outside the set", f"{share} of {of}"))
    return [f"{'Sub' if _is_sub(found) else 'Super'}-hedge of the {tables.heading}", facts(lines)]


def _summary(found: "Simulation") -> str:
    def cells(name: str) -> list[str]:
        show = _percent if name.endswith("probability") else partial(_amount, found)
        error = f"{name}_error"
        return [
            text
            for row in found.summary.to_dict("records")
            for text in (show(row[name]), show(row[error]) if error in row else "")
        ]

    return table(
        ("", *(heading for name in found.summary.index for heading in (name, "+/-"))),
        ([label, *cells(name)] for name, label in ROWS.items()),
    )


def _conclusion(found: "Simulation", what: str) -> list[str]:
    hedge, *rivals = found.summary.to_dict("records")
    sub = _is_sub(found)

    def against(price: float) -> str:
        extra = hedge["cost"] - price
        return f"{_amount(found, abs(extra))} {'more' if extra >= 0 else 'less'}"

    cost = f"The hedge {'raises' if sub else 'costs'} {against(found.option_value)} than the "
    cost += f"{what}'s simulated value"
    shortfall = f"It falls short on {_percent(hedge['shortfall_probability'])} of paths"
    if rivals:
        cost += f",\nand {against(rivals[0]['cost'])} than the calendar hedge"
        shortfall += f", the calendar hedge on {_percent(rivals[0]['shortfall_probability'])}"
    return [
        f"{cost}.\n{shortfall}.",
        f"Surplus is what is left at unwinding, discounted to today. P&L supposes that the {what}\n"
        f"was {'bought' if sub else 'sold'} at its simulated value. +/- is one standard error.",
    ]


def _sections(found: "Simulation") -> list[str]:
    spot = found.case.tables.market.spot
    positions = ([x["type"], *position(x, spot, DIGITS)] for x in found.calendar.to_dict("records"))
    rival = "This kind of deal has no calendar hedge to compare with."
    if "calendar" in found.summary.index:
        rival = "The calendar hedge (Derman, Ergener and Kani), at today's model prices:\n"
        rival += table(("type", *POSITION), positions)
    return [*_overview(found, "option"), rival, _summary(found), *_conclusion(found, "option")]


def _book_sections(found: "BookSimulation") -> list[str]:
    header = ("sold at", "hit", "outside the set", "mean surplus", "worst", "worst inside")
    amounts = ("mean_surplus", "worst_surplus", "worst_surplus_inside")
    rows = [
        [
            row["sold_at"],
            _percent(row["hit_probability"]),
            _percent(row["outside_share"]),
            *(_amount(found, row[name]) for name in amounts),
        ]
        for row in found.sales.to_dict("records")
    ]
    sales = [f"At each barrier's hits:\n{table(header, rows)}"] if rows else []
    return [*_overview(found, "book"), *sales, _summary(found), *_conclusion(found, "book")]
