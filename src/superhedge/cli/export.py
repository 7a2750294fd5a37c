"""`superhedge export`."""

from pathlib import Path
from typing import Annotated

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, flag, print_json, warn
from superhedge.cli.solve import EXIT, log_round
from superhedge.reports.text import facts


@app.command()
def export(
    case: Annotated[Path, argument("CASE", "A case file, or a run folder.")],
    master: common.MasterName = None,
    solver: Annotated[
        str | None, flag("NAME", "The solver that finds the cuts. [default: clarabel]")
    ] = None,
    settings: common.Settings = None,
    initial: Annotated[
        bool, typer.Option("--initial", help="Do not solve: use the cuts that a solve starts from.")
    ] = False,
    hedge: Annotated[
        Path | None, flag("HEDGE.csv", "Write this portfolio's violation problem, as a script.")
    ] = None,
    violation: Annotated[str | None, flag("nsdp|nlp|FILE.py", "The violation model.")] = None,
    out: Annotated[
        Path | None, flag("DIR", "The folder to write. [default: a new one in runs/out]")
    ] = None,
    force: common.Force = False,
    as_json: common.Json = False,
) -> None:
    """Solve, and write the last master as Pyomo .dat, CBF and SDPA files."""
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
