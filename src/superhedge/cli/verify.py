"""`superhedge verify`."""

from pathlib import Path
from typing import Annotated

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, print_json, warn
from superhedge.cli.text import facts, money, where

VERDICTS = {
    "holds": "the hedge holds in every scenario searched",
    "fails": "the hedge FAILS",
    "unsettled": "UNSETTLED: the minimum was still falling; raise --effort",
}


@app.command()
def verify(
    case: common.CaseFile,
    hedge: Annotated[
        Path, typer.Argument(metavar="HEDGE.csv", help="A portfolio, or a run folder.")
    ],
    violation: Annotated[
        str | None,
        typer.Option(metavar="FILE.py", help="A violation model that cuts the set down."),
    ] = None,
    effort: Annotated[int, typer.Option(help="1 to 6; each step doubles the search.")] = 2,
    seed: Annotated[int, typer.Option(help="Another seed draws other points.")] = 0,
    settings: common.Settings = None,
    as_json: common.Json = False,
) -> None:
    """Search for the scenario in which a portfolio falls furthest short."""
    from superhedge.analysis import verification
    from superhedge.cases.case import load_case, with_choices

    loaded = load_case(case, with_choices(common.overrides(settings), violation=violation))
    with common.quiet_output():
        found = verification.verify(loaded, hedge, effort=effort, seed=seed)
    warn(found.warnings)
    spot = loaded.tables.market.spot
    slack = f"{money(found.worst_slack, spot)} (the tolerance is {money(-found.tolerance, spot)})"
    cash = (
        f"{money(found.cash, spot)} paid at maturity, for a cost of {money(found.safe_cost, spot)}"
    )
    if found.cash is None:
        slack, cash = (
            "falls without limit",
            "no amount will do; change the calls that expire at maturity",
        )
    lines = [
        ("Verdict", VERDICTS[found.status]),
        ("Worst slack", slack),
        ("Worst at", where(found.worst_scenario)),
        ("Cost", money(found.cost, spot)),
        ("Cash to cover", cash),
        ("Evidence", found.evidence),
    ]
    if as_json:
        print_json(found.summary())
    else:
        print(facts(lines))
    raise typer.Exit(0 if found.holds else 1)
