"""Keep a solve's work: checkpoints as it runs, a last one on Ctrl-C, and its folder at the end."""

import contextlib
import logging
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any

from superhedge.errors import InputError
from superhedge.solving.result import Result
from superhedge.solving.run_folder import Destination
from superhedge.solving.solver import Progress, Solver

CHECKPOINT_SECONDS = 2.0
_log = logging.getLogger("superhedge")


class UnsavedError(InputError):
    """The solve ended, but its folder could not be written. `result` is not lost."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def run_and_keep(
    solver: Solver, destination: Destination | None, progress: Progress | None, finish: bool = True
) -> Result:
    """Without `finish` the result is only a checkpoint, and the caller completes the folder."""
    saved_at, pressed = time.perf_counter(), threading.Event()

    def keep() -> None:
        nonlocal saved_at
        if destination and (snapshot := solver.snapshot()):
            try:
                destination.checkpoint(snapshot)
            except InputError as fault:  # The solve goes on, and its result is still returned.
                _log.warning(f"No checkpoint was written: {fault}")
        saved_at = time.perf_counter()

    def on_round(row: dict[str, Any]) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        if time.perf_counter() - saved_at > CHECKPOINT_SECONDS:
            keep()
        if progress:
            progress(row)

    try:
        with _ctrl_c_noted(pressed):
            result = solver.run(on_round)
            while result.status == "infeasible" and solver.case.wider:
                solver = solver.widened()
                result = solver.run(on_round)
    except KeyboardInterrupt:
        keep()
        if destination and destination.has_checkpoint:
            advice = f"go on with --resume {destination.draft}"
            _log.warning(f"Stopped. The last portfolio is no hedge; {advice}")
        raise
    try:
        if destination and not finish:
            destination.checkpoint(result)
        return destination.finish(result) if destination and finish else result
    except InputError as fault:
        raise UnsavedError(str(fault), result) from None


@contextlib.contextmanager
def _ctrl_c_noted(pressed: threading.Event) -> Iterator[None]:
    """Libraries with a bare `except` can swallow Ctrl-C or make another error of it."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def note(_signal: int, _frame: FrameType | None) -> None:
        pressed.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt
