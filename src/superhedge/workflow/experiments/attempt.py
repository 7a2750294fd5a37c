"""Run one task. Whatever goes wrong comes back as a value."""

import dataclasses
import pickle

from superhedge.errors import InputError, SolverError
from superhedge.exchange.scan import Scan
from superhedge.modeling.solving import is_known
from superhedge.workflow.experiments.plan import version
from superhedge.workflow.experiments.task import Failure, Outcome, Task
from superhedge.workflow.result import Columns
from superhedge.workflow.solving import Solver
from superhedge.workflow.verifying import verify

_last_scan: dict[str | None, Scan] = {}  # of this process's last case, by fingerprint


def attempt(pickled: bytes) -> object:
    """What a pickled callable returns, or a Failure."""
    try:
        return pickle.loads(pickled)()
    except InputError as fault:
        return Failure("invalid", str(fault))
    except SolverError as fault:
        return Failure("solver_error", str(fault))
    except Exception as fault:
        return Failure("error", f"{type(fault).__name__}: {fault}")


def solve_task(task: Task) -> Outcome:
    if task.version != version():
        cause = f"the worker has superhedge {version()}; install {task.version}, as on the client"
        return Failure("error", cause)
    solver = _solver(task)
    rounds: list[object] = []
    try:
        result = solver.run(rounds.append)
    except SolverError as obstacle:
        if rounds:
            raise
        unknown = not is_known(task.case.profile)
        return Failure("invalid" if unknown else "unusable", str(obstacle))
    if not task.verify or result.cost is None:
        return result
    found = verify(task.case, result)
    # As one more table, it is stored in the same atomic write, under a checksum.
    table: Columns = {"status": [found.status], "worst_slack": [found.worst_slack]}
    return dataclasses.replace(result, columns=result.columns | {"verification": table})


def _solver(task: Task) -> Solver:
    """Whether the earlier scan is at hand depends on chance, so it must change only the time.

    Our pricer gives an option the same bits in any company. A user's pricer may not, and a user's
    violation model may tie the grid to the model error.
    """
    scan = _last_scan.get(task.earlier)
    _last_scan.clear()
    solver = Solver(task.case, earlier=task.cuts, scan=scan)
    if task.case.pricer is None and task.case.has_shipped("violation"):
        _last_scan[task.fingerprint] = solver.search.scan
    return solver
