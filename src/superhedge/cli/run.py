"""`superhedge run`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag, print_json, say, warn
from superhedge.reports.writing.text import facts, table

if TYPE_CHECKING:
    from superhedge.experiments.experiment import Experiment

MOST_ROWS, MOST_NOTES = 60, 10


@app.command(epilog=example("superhedge run runs/rank.toml"))
def run(
    experiment: Annotated[
        Path, argument("EXPERIMENT", "An experiment file (TOML), which lists the cases to solve.")
    ],
    out: common.Output = None,
    workers: Annotated[
        int | None, flag("N", "How many cases to solve at once. [default: one per core]")
    ] = None,
    scheduler: Annotated[
        str | None,
        flag("ADDRESS", "Solve the cases on the Dask cluster whose scheduler has this address."),
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Solve many variants of a case, and compare them.

    An experiment file lists the variants, such as a range of strikes, several solvers or the rows
    of a table. The results go into one table and one HTML page. If the work is interrupted, run
    the same command again to continue it.
    """
    from superhedge.experiments.experiment import run

    bar = common.progress_bar(experiment.stem, "case")
    with common.resumable("cases", as_json, ok=False), bar as progress:
        done = run(experiment, out=out, workers=workers, scheduler=scheduler, progress=progress)
    _explain(done)
    if as_json:
        print_json(done.summary())
    else:
        _show(done)
    raise typer.Exit(0 if done.ok else 1)


def _explain(done: "Experiment") -> None:
    """Each distinct message once, with the rows that have it."""
    warn(list(dict.fromkeys(filter(None, (row["warnings"] for row in done.rows))))[:MOST_NOTES])
    notes: dict[str, list[int]] = {}
    for number, row in enumerate(done.rows, 1):
        if row["message"]:
            notes.setdefault(f"{row['status']}: {row['message']}", []).append(number)
        if row.get("verified") == "fails":
            notes.setdefault("the portfolio fails verification", []).append(number)
    for note, numbers in list(notes.items())[:MOST_NOTES]:
        listed = ", ".join(map(str, numbers[:6])) + ", ..." * (len(numbers) > 6)
        say(f"Row{'s' * (len(numbers) > 1)} {listed}: {note}")
    if len(notes) > MOST_NOTES:
        say(f"{len(notes) - MOST_NOTES} more messages are in the table.")
    if done.ok and (count := done.counts.get("unusable")):
        say(f"The solver is unusable in {count} of the cases; in a comparison that is no failure.")


def _show(done: "Experiment") -> None:
    design = done.design
    names = [*design.labels, "status"]
    slack = "verified_slack" if design.verify else "worst_slack"
    styles = {"cost": ".7g"}
    priced = (row for row in done.rows if row["cost"] is not None)
    if any(not math.isclose(x["cost"], x["premium"], rel_tol=1e-5, abs_tol=1e-6) for x in priced):
        styles["premium"] = ".7g"
    styles |= {slack: ".2g", "rounds": "d", "seconds": ".2f"}
    styles |= {f"{part}_seconds": ".2f" for part in ("master", "search", "pricing")}
    if done.compares_solvers:
        styles |= {"cpu_seconds": ".2f", "given": "", "variables": "d", "rows": "d"}

    def cells(number: int, row: dict[str, Any]) -> list[str]:
        figures = ("-" if row[k] is None else format(row[k], style) for k, style in styles.items())
        labels = ("-" if row[name] is None else str(row[name]) for name in names)
        return [str(number), *labels, *figures]

    header = ["row", *names, *(name.removesuffix("_seconds") for name in styles)]
    shown = (cells(number, row) for number, row in enumerate(done.rows[:MOST_ROWS], 1))
    print(table(header, shown, left=len(names) + 1))
    if len(done.rows) > MOST_ROWS:
        print(f"... and {len(done.rows) - MOST_ROWS:,} more")
    counts = ", ".join(f"{count:,} {status}" for status, count in done.counts.items())
    kept = f" ({done.kept:,} kept from an earlier run)" if done.kept else ""
    lines = [("Cases", counts + kept), ("Table", str(done.folder / "table.csv"))]
    lines.append(("Page", done.summary()["page"]))
    print("\n" + facts(lines + [("Plot", path) for path in done.summary()["plots"]]))
