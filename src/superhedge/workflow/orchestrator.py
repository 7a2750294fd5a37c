"""A solve from start to end: load the case, run the loop, and keep what it finds."""

import contextlib
import importlib
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from superhedge.errors import InputError
from superhedge.exchange.scan import Scan
from superhedge.pricing.heston import HestonPricer
from superhedge.workflow.case import Case, CaseLike, load_case, with_choices
from superhedge.workflow.result import Result
from superhedge.workflow.runfolder import Destination, load_run

CHECKPOINT_SECONDS = 2.0
HEAD_START_PRICES = 3e6


class UnsavedError(InputError):
    """The solve ended, but its folder could not be written. `result` is not lost."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def solve(
    case: CaseLike,
    *,
    master: str | os.PathLike[str] | None = None,
    violation: str | os.PathLike[str] | None = None,
    solver: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: str | os.PathLike[str] | None = None,
    progress: Callable[[dict[str, Any]], None] | None = None,
) -> Result:
    """Find the cheapest hedge. With `out`, write a run folder there; `force` replaces a run.

    `resume` is the folder of a run that stopped early, and is updated unless `out` is given.
    `progress` is called with each row of the log. A limit, an infeasible case and a solver's
    failure come back in `status`; bad input and a missing solver raise.
    """
    started = time.perf_counter()
    choices = with_choices(overrides, master=master, violation=violation, solver=solver)
    loaded = load_case(case, choices)
    earlier = None if resume is None else _resumable(Path(resume), loaded)
    folder = resume if out is None else out
    destination = None if folder is None else Destination(Path(folder), force, resumed=out is None)
    scan = _head_start(loaded)
    from superhedge.modeling.solving import require_solver
    from superhedge.workflow.solving import Solver

    require_solver(loaded.profile)
    loop = Solver(loaded, earlier.columns["cuts"] if earlier else None, scan)
    loop.continue_from(started, earlier)
    saved_at = time.perf_counter()

    def keep() -> None:
        nonlocal saved_at
        if destination and (snapshot := loop.snapshot()):
            try:
                destination.checkpoint(snapshot)
            except InputError as fault:  # The solve goes on, and its result is still returned.
                logging.getLogger("superhedge").warning(f"No checkpoint was written: {fault}")
        saved_at = time.perf_counter()

    pressed = threading.Event()

    def on_round(row: dict[str, Any]) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        if time.perf_counter() - saved_at > CHECKPOINT_SECONDS:
            keep()
        if progress:
            progress(row)

    try:
        with _ctrl_c_noted(pressed):
            result = loop.run(on_round)
    except KeyboardInterrupt:
        keep()
        if destination and destination.has_checkpoint:
            message = (
                f"Stopped. The last portfolio is no hedge; go on with --resume {destination.draft}"
            )
            logging.getLogger("superhedge").warning(message)
        raise
    try:
        return destination.finish(result) if destination else result
    except InputError as fault:
        raise UnsavedError(str(fault), result) from None


@contextlib.contextmanager
def _ctrl_c_noted(pressed: threading.Event) -> Iterator[None]:
    """Libraries with a bare `except` can swallow Ctrl-C or make another error of it."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def note(_signal: int, _frame: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt


def _resumable(folder: Path, case: Case) -> Result:
    earlier = load_run(folder)

    def inputs(one: Case) -> dict[str, str]:
        unlimited = one.tables.solve.model_copy(update={"max_iterations": 1, "time_limit": None})
        return replace(one, tables=one.tables.model_copy(update={"solve": unlimited})).files()

    before, now = inputs(earlier.case), inputs(case)
    if changed := [name for name in {**before, **now} if before.get(name) != now.get(name)]:
        raise InputError(f"{folder / changed[0]}: differs from this case, so it cannot be resumed")
    return earlier


def _head_start(case: Case) -> Scan | None:
    """Price the search's grid on the other cores while this one imports Pyomo."""
    parallel = HestonPricer().threads > 1
    plain = case.has_shipped("violation") and case.pricer is None and case.error_function is None
    if "pyomo.core" in sys.modules or not (parallel and plain) or case.tables.uncertainty.is_cut:
        return None
    problem = case.setting().problem()
    scan = Scan(problem, case.tables.solve.density, None)
    pairs = list(zip(scan.boxes, problem.support, strict=True))
    if sum(len(box.points) * len(columns) for box, columns in pairs) > HEAD_START_PRICES:
        return scan

    def price() -> None:
        with contextlib.suppress(InputError):  # The search meets the same fault, and reports it.
            for box, columns in pairs:
                box.evaluate(problem, columns)

    thread = threading.Thread(target=price, daemon=True)
    thread.start()
    importlib.import_module("superhedge.workflow.solving")
    thread.join()
    return scan
