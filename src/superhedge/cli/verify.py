"""`superhedge verify`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, warn
from superhedge.reports.writing.text import bound_lines, facts, money, where

VERDICTS = {
    "holds": "the hedge holds in every scenario searched",
    "fails": "the hedge FAILS",
    "unsettled": "UNSETTLED: the minimum was still falling; raise --effort",
}


@app.command(
    epilog=example(
        "superhedge solve data/small.toml --out runs/out/checked",
        "superhedge verify data/small.toml runs/out/checked",
    )
)
def verify(
    case: common.CaseFile,
    hedge: Annotated[
        Path,
        argument(
            "HEDGE.csv",
            "The portfolio: a table of weights, a table of contracts held, or a run folder.",
        ),
    ],
    master: Annotated[
        str | None,
        flag(
            "FILE.py",
            "Also check the constraints that this Pyomo master model imposes in every scenario.",
        ),
    ] = None,
    violation: Annotated[
        str | None,
        flag("FILE.py", "Search only the scenarios that this Pyomo violation model allows."),
    ] = None,
    effort: Annotated[
        int, flag(None, "How hard to search, from 1 to 6. Each step doubles the work.")
    ] = 2,
    seed: Annotated[
        int, flag(None, "The seed of the search. Another seed tries other scenarios.")
    ] = 0,
    certify: common.Certify = False,
    settings: common.Settings = None,
    as_json: common.Json = False,
) -> None:
    """Check a portfolio by searching for its worst scenario.

    A scenario is a time and a state of the market at which the barrier is hit or the option
    matures. The case's uncertainty set says which states count. The slack in a scenario is what the
    portfolio is worth, less what is owed and an allowance for model error. The portfolio fails if
    the search finds a slack that is negative beyond the tolerance, and the exit code is then 1.
    """
    from superhedge.analysis import verification
    from superhedge.cases.case import with_choices

    choices = with_choices(common.overrides(settings), master=master, violation=violation)
    loaded = verification.case_for(case, hedge, choices)
    with common.quiet_output():
        found = verification.verify(loaded, hedge, effort=effort, seed=seed, certify=certify)
    warn(found.warnings)
    show = partial(money, spot=loaded.tables.market.spot)
    slack = f"{show(found.worst_slack)} (the tolerance is {show(-found.tolerance)})"
    cash = "not known, as a constraint of the model fails"
    if found.cash is not None:
        when = "in bonds for every barrier and expiry" if loaded.book else "paid at maturity"
        cash = f"{show(found.cash)} {when}, for a cost of {show(found.safe_cost)}"
    elif found.worst_scenario["event"] == "slope":
        slack = "falls without limit"
        cash = "no amount will do; change the calls that expire at maturity"
    bound = bound_lines(found.slack_bound, found.certified, show, found.tolerance)
    if found.certified and not found.holds:
        cause = "within twice the tolerance, which is no certificate for a hedge that fails"
        bound = [("Slack bound", f"{show(found.slack_bound)}; {cause}")]
    lines = [
        ("Verdict", VERDICTS[found.status]),
        ("Worst slack", slack),
        *bound,
        ("Worst at", where(found.worst_scenario)),
        ("Cost", show(found.cost)),
        ("Cash to cover", cash),
        ("Evidence", found.evidence),
    ]
    if as_json:
        print_json(found.summary())
    else:
        print(facts(lines))
    raise typer.Exit(0 if found.holds and found.certified is not False else 1)
