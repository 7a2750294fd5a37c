"""`superhedge report`."""

from pathlib import Path
from typing import Annotated

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, example, flag


@app.command(
    epilog=example(
        "superhedge solve data/small.toml --out runs/out/reported",
        "superhedge report runs/out/reported",
    )
)
def report(
    run: Annotated[Path, argument("RUN_DIR", "A folder that `solve` or `trades` wrote.")],
    out: Annotated[
        Path | None, flag("FILE", "The HTML file to write. [default: RUN_DIR/report.html]")
    ] = None,
    force: common.Force = False,
    heston: Annotated[
        list[str] | None,
        flag(
            "KEY=VALUE",
            "Simulate the paths with another value of a Heston parameter, as in sigma=0.5. May be "
            "repeated.",
        ),
    ] = None,
    paths: common.Paths = 20_000,
    seed: common.Seed = 0,
    alone_seconds: Annotated[
        float,
        flag("S", "For a book: the time for hedging its deals one by one. With 0, none is."),
    ] = 120.0,
) -> None:
    """Write a run as one HTML page.

    A run is the folder that `solve` or `trades` saves. The page shows the hedge, its cost, where it
    comes closest to falling short, and its simulated profit and loss. It opens without a network.
    """
    changes = common.heston_changes(heston)
    from superhedge.reports import report

    with common.progress_bar("report", "deal") as progress:
        page = report.report(
            run,
            out,
            force=force,
            heston=changes,
            paths=paths,
            seed=seed,
            alone_seconds=alone_seconds,
            progress=progress,
        )
    print(page)
