"""`superhedge report`."""

from pathlib import Path
from typing import Annotated

import typer

from superhedge.cli import app as common
from superhedge.cli.app import app


@app.command()
def report(
    run: Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run folder of `solve`.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. [default: RUN_DIR/report.html]")
    ] = None,
    force: common.Force = False,
    heston: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Change a parameter of the simulated paths."),
    ] = None,
    paths: Annotated[int, typer.Option(metavar="N", help="The number of paths.")] = 20_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The random seed.")] = 0,
) -> None:
    """Write a run as one HTML page that needs no network."""
    changes = dict(map(common.heston_setting, heston or ()))
    from superhedge.reports import report

    print(report.report(run, out, force=force, heston=changes, paths=paths, seed=seed))
