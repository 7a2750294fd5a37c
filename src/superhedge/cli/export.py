"""`superhedge export`."""

from pathlib import Path
from typing import Annotated

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, warn
from superhedge.cli.solve import EXIT, log_round
from superhedge.reports.writing.text import facts


@app.command(epilog=example("superhedge export data/small.toml"))
def export(
    case: Annotated[Path, argument("CASE", "A case file (TOML), or the folder of an earlier run.")],
    master: common.MasterName = None,
    solver: Annotated[
        str | None,
        flag(
            "NAME",
            "The solver of the master model; `superhedge solvers` lists them. [default: clarabel]",
        ),
    ] = None,
    settings: common.Settings = None,
    initial: Annotated[
        bool,
        typer.Option(
            "--initial",
            help="Do not solve; write the master with the scenarios that a solve starts from.",
        ),
    ] = False,
    hedge: Annotated[
        Path | None,
        flag(
            "HEDGE.csv",
            "Instead of the master, write a Python script that searches for this portfolio's "
            "worst scenario.",
        ),
    ] = None,
    violation: Annotated[
        str | None,
        flag(
            "nsdp|nlp|FILE.py",
            "The violation model, which finds a portfolio's worst scenario; see `superhedge solve "
            "--help`.",
        ),
    ] = None,
    out: Annotated[
        Path | None, flag("DIR", "The folder to write. [default: a new one in runs/out]")
    ] = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Write the optimisation problem for use in other tools.

    The master is the conic program that chooses the cheapest portfolio for a finite list of
    scenarios, called cuts. This command solves the case, and writes the last round's master as a
    Pyomo .dat file, in the Conic Benchmark Format (CBF) and in the SDPA format.
    """
    from superhedge.analysis import export
    from superhedge.solving import run_folder

    with common.quiet_output():
        done = export.export(
            case,
            out or run_folder.unused(Path("runs", "out", f"{case.absolute().stem}-export")),
            master=master,
            solver=solver,
            overrides=common.overrides(settings),
            initial=initial,
            force=force,
            progress=log_round,
            hedge=hedge,
            violation=violation,
        )
    warn([*done.warnings, *(f"{name} is not written: {why}" for name, why in done.skipped.items())])
    if as_json:
        print_json(done.summary() | {"folder": done.folder})
    else:
        lines = [
            ("Status", ": ".join(filter(None, [done.status, done.message]))),
            ("Cost", "" if done.cost is None else f"{done.cost:.10g}"),
            ("Cuts", str(done.cuts or "")),
            ("Folder", str(done.folder)),
            ("Files", ", ".join(done.files)),
        ]
        print(facts(line for line in lines if line[1]))
    raise typer.Exit(0 if initial or hedge else EXIT.get(done.status, 1))
