"""`superhedge solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, example, flag, print_json, say, warn
from superhedge.reports.writing.text import (
    POSITION,
    bound_lines,
    facts,
    money,
    position,
    table,
    where,
)

if TYPE_CHECKING:
    from superhedge.cases.case import Case
    from superhedge.solving.result import Result

EXIT = {"optimal": 0, "infeasible": 3, "solver_error": 4}


@app.command(epilog=example("superhedge solve data/example.toml"))
def solve(
    case: common.CaseFile,
    master: common.MasterName = None,
    violation: Annotated[
        str | None,
        flag(
            "nsdp|nlp|FILE.py",
            "The violation model, which finds the worst scenario: a nonlinear semidefinite "
            "program (nsdp), a nonlinear program (nlp), or your own Pyomo file. [default: nsdp]",
        ),
    ] = None,
    solver: Annotated[
        str | None,
        flag(
            "NAME",
            "The solver of the master model; `superhedge solvers` lists them. [default: clarabel]",
        ),
    ] = None,
    settings: common.Settings = None,
    out: common.RunFolder = None,
    force: common.Force = False,
    resume: Annotated[
        Path | None,
        flag("DIR", "Continue the run in this folder, which was interrupted or reached a limit."),
    ] = None,
    start: Annotated[
        Path | None,
        flag("DIR", "Start a new run from the scenarios that the run in this folder found."),
    ] = None,
    certify: common.Certify = False,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain",
            help="Follow Leibfritz and Maruhn's method as published: each round adds one scenario, "
            "which Ipopt alone finds.",
        ),
    ] = False,
    tee: Annotated[
        bool, typer.Option("--tee", help="Show the logs of the master's solver and of Ipopt.")
    ] = False,
    keep: Annotated[
        bool,
        typer.Option(
            "--keep", help="Save every round's master and violation problem in the run folder."
        ),
    ] = False,
    as_json: common.Json = False,
) -> None:
    """Find the cheapest portfolio that covers a barrier option, or a book of them.

    A scenario is a time and a state of the market at which the barrier is hit or the option
    matures. The case's uncertainty set says which states count. The slack in a scenario is what the
    portfolio is worth, less what is owed and an allowance for model error. A hedge has no negative
    slack, up to a tolerance.

    Each round solves two Pyomo models. The master chooses the cheapest portfolio for the scenarios
    found so far, which the log calls cuts. The violation model then searches for a scenario in
    which that portfolio falls short. The rounds end when it finds none.
    """
    from superhedge.cases.case import with_choices
    from superhedge.solving import run_folder, solve
    from superhedge.solving.checkpoints import UnsavedError

    choices = {"master": master, "violation": violation, "solver": solver}
    flags = {f"solve.{key}": True for key, given in (("plain", plain), ("keep", keep)) if given}
    loaded = load(case, with_choices(common.overrides(settings) | flags, **choices))
    try:
        with common.quiet_output():
            folder = out if out or resume else run_folder.default_folder(case)
            result = solve.solve(
                loaded,
                out=folder,
                force=force,
                resume=resume,
                start=start,
                certify=certify,
                progress=log_round,
                tee=tee,
            )
    except UnsavedError as unsaved:
        show(unsaved.result, as_json)
        say(f"Error: {unsaved}")
        raise typer.Exit(2) from None
    show(result, as_json)
    raise typer.Exit(EXIT.get(result.status, 1))


def load(case: Path, overrides: dict[str, Any]) -> "Case":
    from superhedge.cases.case import load_case

    loaded = load_case(case, overrides)
    for note in loaded.notes:
        say(f"Note: {note}")
    return loaded


def log_round(row: dict[str, Any]) -> None:
    if row["iteration"] == 1:
        say("round         cost  worst slack  cuts  seconds  where")
    say(
        f"{row['iteration']:5} {row['cost']:12.7g} {row['worst_slack']:12.3g} {row['cuts']:5} "
        f"{row['seconds']:8.2f}  {where(row).removeprefix('a hit with ').removeprefix('a hit of ')}"
    )


def show(result: "Result", as_json: bool) -> None:
    from superhedge.solving.result import records

    warn(result.warnings)
    hedge = records(result.columns["hedge"])
    if as_json:
        if result.message:
            say(f"{result.status}: {result.message}")
        print_json(result.summary() | {"hedge": hedge, "folder": result.folder})
        return
    tables = result.case.tables
    spot = tables.market.spot
    side = "Sub-hedge" if tables.hedge and tables.hedge.side == "sub" else "Super-hedge"
    heading = side if result.status == "optimal" else f"NOT a {side.lower()}"
    if result.status == "not_certified":
        heading = f"Uncertified {side.lower()}"
    if not hedge:
        heading = "No hedge exists" if result.status == "infeasible" else "No result"
    print(f"\n{heading} {'of' if hedge else 'for'} the {tables.heading}\n")
    lines = [("Status", ": ".join(filter(None, [result.status, result.message])))]
    if hedge:
        print(_positions(hedge, spot), end="\n\n")
        lines += _figures(result, spot)
    elif result.model_free_cost is not None:
        cost = money(result.model_free_cost, spot)
        lines.append(("Model-free", f"{cost}; that hedge exists, and `trades` orders it"))
    lines.append(("Rounds", f"{result.iterations} in {result.timings['total']:.1f} s"))
    if result.choices.get("search") == "ipopt":
        lines.append(
            ("Missed", f"{result.missed} times, Ipopt alone saw no violation where one was")
        )
    if result.kept:
        lines.append(("Kept", ", ".join(sorted({x.split("/")[0] + "/" for x in result.kept}))))
    print(facts(lines + [("Run folder", str(result.folder))] * (result.folder is not None)))


def _positions(hedge: list[dict[str, Any]], spot: float) -> str:
    sales = list(dict.fromkeys(row.get("sold_at") for row in hedge))

    def order(row: dict[str, Any]) -> tuple[float, ...]:
        sale = sales.index(row.get("sold_at"))
        return sale, row["type"] == "cash", -row["maturity"], row["strike"]

    held = sorted((row for row in hedge if row["weight"]), key=order)
    if not held:
        return "The best portfolio is to hold nothing."
    rows = [
        [f"{'long ' if row['weight'] > 0 else 'short'} {row['type']}", *position(row, spot)]
        for row in held
    ]
    if sales == [None]:
        return table(("position", *POSITION), rows)
    rows = [[row["sold_at"] or "held", *cells] for row, cells in zip(held, rows, strict=True)]
    return table(("sold at", "position", *POSITION), rows, left=2)


def _figures(result: "Result", spot: float) -> list[tuple[str, str]]:
    assert result.worst_scenario and result.cost is not None and result.premium is not None
    cost, premium = money(result.cost, spot), money(result.premium, spot)
    lines, safe = [("Cost", cost)], "with cash that covers the worst slack"
    if cost != premium and abs(result.cost - result.premium) > 2e-7 * spot:
        lines = [
            ("Cost", f"{cost}, the value of the master's edited objective"),
            ("Premium", f"{premium}, the portfolio's price, without the objective's added terms"),
        ]
        safe = f"the premium {safe}"
    if result.model_free_cost is not None:
        hedge = result.case.tables.hedge
        side = -1 if hedge and hedge.side == "sub" else 1
        wins = side * (result.model_free_cost - result.premium) < 0
        verdict = "which WINS: it needs no model" if wins else "for the hedge that needs no model"
        lines.append(("Model-free", f"{money(result.model_free_cost, spot)}, {verdict}"))
    book = result.case.book
    tolerance = result.choices["tolerance"] * spot * (book.size if book else 1)
    allowed = money(-tolerance, spot)
    return [
        *lines,
        ("Safe cost", f"{money(result.safe_cost, spot)}, {safe}"),
        ("Worst slack", f"{money(result.worst_slack, spot)} (the tolerance is {allowed})"),
        *bound_lines(result.slack_bound, result.certified, lambda x: money(x, spot), tolerance),
        ("Worst at", where(result.worst_scenario)),
    ]
