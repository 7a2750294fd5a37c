"""The discretised master, as files for `pyomo solve` and for outside solvers."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo.core import Var

from superhedge.cases.case import Case, CaseLike, load_case, with_choices
from superhedge.errors import InputError, SolverError
from superhedge.exchange.problem.problem import Cuts
from superhedge.files import to_csv, write_folder
from superhedge.files.folders import is_occupied
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.formats.cbf import to_cbf
from superhedge.modeling.formats.dat import to_dat
from superhedge.modeling.formats.sdpa import to_sdpa
from superhedge.modeling.solving import require_solver
from superhedge.solving.result import FORMAT, Columns, frame
from superhedge.solving.run_folder import load_run
from superhedge.solving.solver import Progress, Solver

if TYPE_CHECKING:
    import pandas as pd

SUMMARY = "export.json"


@dataclass(frozen=True)
class Export:
    """`status` is that of the solve which found the cuts, or "initial" if there was none.

    `cost` is the exported master's optimum, where known. It is the CBF file's optimum, and `side`
    times that of the SDPA file. `skipped` says why a format could not hold the master.
    """

    folder: Path
    status: str
    message: str
    cost: float | None
    side: int
    cuts: int
    files: list[str]
    skipped: dict[str, str]
    warnings: list[str]
    columns: Columns = field(repr=False)

    @property
    def variables(self) -> "pd.DataFrame":
        """Each variable's number in the CBF and SDPA files, and the instrument of each weight."""
        return frame(self.columns)

    def summary(self) -> dict[str, Any]:
        figures = {k: x for k, x in vars(self).items() if k not in ("folder", "columns")}
        return {"format": FORMAT} | figures


def export(
    case: CaseLike,
    out: str | os.PathLike[str],
    *,
    master: str | os.PathLike[str] | None = None,
    solver: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    initial: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> Export:
    """Solve a case, and write its last master for other solvers.

    Args:
        case, overrides, master, solver, progress: As for `solve`. A run folder in place of the case
            starts the solve from that run's cuts.
        out, force: The folder to write, and whether it may replace an earlier export.
        initial: Solve nothing, and write the master that a solve starts from.
    """
    folder = Path(out)
    _check_destination(folder, force)
    loaded, earlier = _load(case, with_choices(overrides, master=master, solver=solver))
    if "solve.master" in loaded.objects:
        raise InputError("an export holds the master's source, so give it as a file, not an object")
    if not initial:
        require_solver(loaded.profile)
    work = Solver(loaded, earlier)
    status, message, cost, cuts = (
        ("initial", "", None, work.cuts) if initial else _solve(work, progress)
    )
    files, skipped, columns = _files(work, cuts)
    done = Export(
        folder=folder,
        status=status,
        message=message,
        cost=cost,
        side=work.setting.side,
        cuts=len(cuts),
        files=[*files, SUMMARY],
        skipped=skipped,
        warnings=list(loaded.warnings),
        columns=columns,
    )
    files[SUMMARY] = json.dumps(done.summary(), indent=2) + "\n"
    write_folder(folder, files, _files_of_export if force else None)
    return done


def _files_of_export(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8-sig"))
        if summary["format"] and summary["side"] and {SUMMARY, "master.dat"} <= {*summary["files"]}:
            return set(summary["files"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{folder}: exists and holds no export; choose another --out")


def _check_destination(folder: Path, force: bool) -> None:
    if is_occupied(folder) and _files_of_export(folder) and not force:
        raise InputError(
            f"{folder}: holds an earlier export; choose another --out, or replace it with --force"
        )


def _load(case: CaseLike, overrides: dict[str, Any]) -> tuple[Case, Columns | None]:
    if isinstance(case, Case | Mapping) or not Path(case).is_dir():
        return load_case(case, overrides), None
    run, stored = load_run(case), Path(case, "case.toml")
    if (
        not (run.case.has_shipped("master") or "solve.master" in overrides)
        or not run.case.has_shipped("violation")
        or run.case.error_function is not None
        or run.case.pricer is not None
    ):
        raise InputError(
            f"{case}: this run has Python files of its own, which an export would run; "
            f"if you trust them, export {stored}"
        )
    return load_case(stored, overrides), run.columns["cuts"]


def _solve(work: Solver, progress: Progress | None) -> tuple[str, str, float | None, Cuts]:
    ending = work.exchange(progress)
    # A master that has no solution is the one worth a look with another solver.
    if ending.status in ("infeasible", "solver_error") or not ending.rounds:
        return ending.status, ending.message, None, ending.cuts
    solved = ending.rounds[-1].solved
    return ending.status, ending.message, solved.cost, solved.cuts


def _files(work: Solver, cuts: Cuts) -> tuple[dict[str, str], dict[str, str], Columns]:
    master, instance = work.master, work.master.data.instance(cuts)
    code = work.case.master
    files = {
        code.path.name if "master.py" in code.helpers else "master.py": code.source,
        **code.helpers,
        "master.dat": to_dat(master.file.model, master.data.at(cuts)),
    }
    skipped, variables = {}, []
    try:
        program = to_program(instance, scaled=False)
        variables = program.variables
        files["master.cbf"] = to_cbf(program, work.setting.side)
        files["master.dat-s"] = to_sdpa(program)
    except SolverError as obstacle:
        skipped = {name: str(obstacle) for name in ("master.cbf", "master.dat-s")}
        skipped = {name: cause for name, cause in skipped.items() if name not in files}
    columns = _columns(work, list(instance.weight.values()), variables)
    files["columns.csv"] = to_csv(list(columns), zip(*columns.values(), strict=True))
    return files, skipped, columns


def _columns(work: Solver, weights: list[Var], variables: list[Var]) -> Columns:
    number = {id(variable): at for at, variable in enumerate(variables)}
    is_weight = set(map(id, weights))
    others = [variable for variable in variables if id(variable) not in is_weight]
    cbf = [number.get(id(variable)) for variable in weights + others]
    columns: Columns = {
        "variable": [variable.name for variable in weights + others],
        "cbf": cbf,
        "sdpa": [None if at is None else at + 1 for at in cbf],
    }
    for name, blank in {"type": "", "maturity": math.nan, "strike": math.nan, "symbol": ""}.items():
        columns[name] = getattr(work.setting.instruments, name).tolist() + [blank] * len(others)
    return columns
