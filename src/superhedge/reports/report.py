"""A run as one HTML page, or as Matplotlib figures. No code of the run is executed."""

import os
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from superhedge.analysis.robustness import RunLike, open_run
from superhedge.errors import InputError
from superhedge.files import write_file
from superhedge.reports.findings import gather
from superhedge.reports.page import render
from superhedge.reports.plots import draw

PATHS = 20_000


def report(
    run: RunLike,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    heston: Mapping[str, float] | None = None,
    paths: int = PATHS,
    seed: int = 0,
) -> Path:
    """Write a run's HTML page, and return its path. That of a `trades` run is about its orders.

    Args:
        run: A run folder or a `Result`.
        out, force: The page, and whether to replace it. That of the run folder always is.
        heston, paths, seed: Go to `simulate`.
    """
    result = open_run(run)
    if out is not None:
        path, replace = Path(out), force
        inside = result.folder and path.resolve().is_relative_to(result.folder.resolve())
        if inside and path.exists() and path.suffix != ".html":
            raise InputError(f"{path}: is a file of the run itself; choose another --out")
    elif result.folder is not None:
        path = result.folder / "report.html"
        # The folder may be someone else's, and a link in it may point at any file.
        replace = force or not path.is_symlink()
    else:
        raise InputError("this result has no run folder; give `out`, the page to write")
    found = gather(result, heston, paths, seed)
    write_file(path, render(found, draw(found)), replace=replace)
    return path


def figures(
    run: RunLike, *, heston: Mapping[str, float] | None = None, paths: int = PATHS, seed: int = 0
) -> dict[str, Figure]:
    """The page's figures: cost, payoff, slack, robustness, pnl and convergence.

    The arguments are those of `report`. A figure that the run has no data for is absent.
    """
    return draw(gather(open_run(run), heston, paths, seed))
