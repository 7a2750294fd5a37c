"""A solve from start to end: load the case, run the loop, and keep what it finds."""

import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from superhedge.cases.case import Case, CaseLike, ModelLike, load_case, with_choices
from superhedge.errors import InputError
from superhedge.files.code import MODELS
from superhedge.modeling.solving import require_solver
from superhedge.solving.checkpoints import run_and_keep
from superhedge.solving.result import Columns, Result
from superhedge.solving.run_folder import Destination, load_run
from superhedge.solving.solver import Solver


def solve(
    case: CaseLike,
    *,
    master: "ModelLike | None" = None,
    violation: "ModelLike | None" = None,
    solver: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    resume: str | os.PathLike[str] | None = None,
    certify: bool = False,
    start: Result | str | os.PathLike[str] | None = None,
    progress: Callable[[dict[str, Any]], None] | None = None,
    tee: bool = False,
) -> Result:
    """Find the cheapest hedge of one option, or of a book. Amounts in the result are in currency.

    A limit, an infeasible case and a solver's failure come back in `status`. Bad input raises
    `InputError`, and a missing solver `SolverError`.

    Args:
        case, overrides: As for `load_case`.
        master, violation: A shipped model's name, a model file, or a Pyomo AbstractModel.
        solver: A solver profile's name.
        out, force: The run folder to write, and whether it may replace an earlier run.
        resume: The folder of a run that stopped early. It is updated unless `out` is given.
        certify: End only with a lower bound on the slack, as `solve.certify` does.
        start: Any earlier run or its folder, to begin from its scenarios after quotes have moved.
        progress: Called with each row of the log.
        tee: Show the logs of the master's solver and of Ipopt.
    """
    started = time.perf_counter()
    choices = with_choices(overrides, master=master, violation=violation, solver=solver)
    loaded = load_case(case, choices)
    if certify:
        loaded = loaded.with_solve(certify=True)
    if start is not None and resume is not None:
        raise InputError("--start begins a new run and --resume goes on with one; give only one")
    earlier = None if resume is None else load_run(resume)
    if earlier:
        loaded = _resumed(earlier, loaded)
    folder = resume if out is None else out
    destination = None if folder is None else Destination(Path(folder), force, resumed=out is None)
    cuts = earlier.columns["cuts"] if earlier else None
    if start is not None:
        cuts = _cuts_of(start if isinstance(start, Result) else load_run(start), loaded)
    require_solver(loaded.profile)
    loop = Solver(loaded, cuts, tee=tee)
    loop.continue_from(started, earlier)
    return run_and_keep(loop, destination, progress)


def _cuts_of(run: Result, case: Case) -> Columns:
    """Each as long before maturity as it was. Any scenario of the set is a valid cut."""
    now, before = (max(deal.maturity for deal in x.tables.deals) for x in (case, run.case))
    shift = now - before
    return run.columns["cuts"] | {"t": [t + shift for t in run.columns["cuts"]["t"]]}


def _resumed(earlier: Result, case: Case) -> Case:
    """The case, as wide as the run had it."""
    while (changed := _differences(earlier.case, case)) and case.wider:
        case = case.widened()
    if changed:
        raise InputError(
            f"{Path(earlier.folder or '', changed[0])}: differs from this case, so it cannot be "
            "resumed; use --start to begin a new run from its scenarios"
        )
    return case


def _differences(earlier: Case, case: Case) -> list[str]:
    def inputs(one: Case) -> dict[str, str]:
        limits = {"max_iterations": 1, "time_limit": None, "certify": False, "certify_seconds": 1}
        files = one.with_solve(**limits, keep=False).inputs()
        return files | {"solvers/ipopt.toml": ""}  # Earlier releases stored none.

    case = case.as_released({role: getattr(earlier, role) for role in MODELS})
    before, now = inputs(earlier), inputs(case)
    return [name for name in {**before, **now} if before.get(name) != now.get(name)]
