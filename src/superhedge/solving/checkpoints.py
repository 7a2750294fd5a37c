"""Keep a solve's work: checkpoints as it runs, a last one on Ctrl-C, and its folder at the end."""

import logging
import time
from typing import Any

from superhedge.errors import InputError
from superhedge.interrupts import ctrl_c_noted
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
    saved_at = time.perf_counter()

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
        with ctrl_c_noted() as pressed:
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
