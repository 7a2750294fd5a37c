"""A run as one HTML page, or as Matplotlib figures. No code of the run is executed."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from superhedge.analysis.books.one_by_one import SECONDS, Progress
from superhedge.analysis.portfolio import Orders
from superhedge.analysis.robustness import RunLike, open_run
from superhedge.errors import InputError
from superhedge.files import write_file
from superhedge.reports.books.findings import BookFindings, gather_book
from superhedge.reports.books.page import BookPage
from superhedge.reports.books.plots import draw_book
from superhedge.reports.findings import Findings, gather
from superhedge.reports.page import render
from superhedge.reports.plots import draw
from superhedge.reports.writing.notebook import Page
from superhedge.solving.result import Result

PATHS = 20_000


def report(
    run: RunLike | Orders,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    heston: Mapping[str, float] | None = None,
    paths: int = PATHS,
    seed: int = 0,
    alone_seconds: float = SECONDS,
    progress: Progress | None = None,
) -> Path | Page:
    """Write a run's HTML page, and return its path. That of a `trades` run is about its orders.

    Args:
        run: A run folder, a `Result`, or the result of `trades`. Without `out`, the page of the
            last is returned for a notebook to show, and no file is written.
        out, force: The page, and whether to replace it. That of the run folder always is.
        heston, paths, seed: Go to `simulate`.
        alone_seconds: The time for hedging a book's deals one by one.
        progress: Called with the number of those solves done, the number in all, and the latest.
    """
    result, orders = _opened(run)
    destination = None if orders and out is None else _destination(result, out, force)
    found = _gathered(result, orders, heston, paths, seed, alone_seconds, progress)
    if isinstance(found, BookFindings):
        text = BookPage(found, draw_book(found)).render()
    else:
        text = render(found, draw(found))
    if destination is None:
        return Page(text)
    path, replace = destination
    write_file(path, text, replace=replace)
    return path


def figures(
    run: RunLike | Orders,
    *,
    heston: Mapping[str, float] | None = None,
    paths: int = PATHS,
    seed: int = 0,
    alone_seconds: float = SECONDS,
    progress: Progress | None = None,
) -> dict[str, Figure]:
    """The page's figures: cost, payoff, slack, robustness, pnl and convergence.

    A book has barriers and sales in place of payoff and slack. The arguments are those of `report`.
    A figure that the run has no data for is absent.
    """
    found = _gathered(*_opened(run), heston, paths, seed, alone_seconds, progress)
    return draw_book(found) if isinstance(found, BookFindings) else draw(found)


def _opened(run: RunLike | Orders) -> tuple[Result, Orders | None]:
    if not isinstance(run, Orders):
        return open_run(run), None
    return run.run or _unsolved(run), run


def _unsolved(orders: Orders) -> Result:
    """Stands for the solve, where orders were made from a given portfolio."""
    case = orders.case
    scenarios = ("event", "sold_at", *case.tables.state.coordinates, "multiplier")
    return Result(
        status="unfinished",
        message="",
        cost=None,
        premium=None,
        worst_slack=None,
        safe_cost=None,
        worst_scenario=None,
        iterations=0,
        timings={},
        search={},
        choices={},
        versions={},
        warnings=[],
        case=case,
        columns={"scenarios": {name: [] for name in scenarios}, "hedge": {}, "slack_map": {}},
    )


def _destination(
    result: Result, out: str | os.PathLike[str] | None, force: bool
) -> tuple[Path, bool]:
    """The page's file, and whether to replace it."""
    if out is not None:
        path = Path(out)
        inside = result.folder and path.resolve().is_relative_to(result.folder.resolve())
        if inside and path.exists() and path.suffix != ".html":
            raise InputError(f"{path}: is a file of the run itself; choose another --out")
        return path, force
    if result.folder is None:
        raise InputError("this result has no run folder; give `out`, the page to write")
    path = result.folder / "report.html"
    # The folder may be someone else's, and a link in it may point at any file.
    return path, force or not path.is_symlink()


def _gathered(
    result: Result,
    orders: Orders | None,
    heston: Mapping[str, float] | None,
    paths: int,
    seed: int,
    alone_seconds: float,
    progress: Progress | None,
) -> Findings:
    if not (isinstance(alone_seconds, int | float) and 0 <= alone_seconds < math.inf):
        raise InputError(f"alone seconds must be a number of at least 0, not {alone_seconds!r}")
    if result.case.book:
        return gather_book(result, heston, paths, seed, orders, alone_seconds, progress)
    return gather(result, heston, paths, seed, orders)
