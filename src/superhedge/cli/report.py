"""`superhedge report`."""

from pathlib import Path
from typing import Annotated

from superhedge.cli import app as common
from superhedge.cli.app import app, argument, flag


@app.command()
def report(
    run: Annotated[Path, argument("RUN_DIR", "A run folder of `solve` or `trades`.")],
    out: Annotated[Path | None, flag("FILE", "The page. [default: RUN_DIR/report.html]")] = None,
    force: common.Force = False,
    heston: Annotated[
        list[str] | None, flag("KEY=VALUE", "Change a parameter of the simulated paths.")
    ] = None,
    paths: common.Paths = 20_000,
    seed: common.Seed = 0,
) -> None:
    """Write a run as one HTML page that needs no network."""
    changes = common.heston_changes(heston)
    from superhedge.reports import report

    print(report.report(run, out, force=force, heston=changes, paths=paths, seed=seed))
