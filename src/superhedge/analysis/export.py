"""The discretised master, as files for `pyomo solve` and for outside solvers."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from superhedge.analysis.book_portfolio import wide_enough
from superhedge.analysis.portfolio import HedgeLike, load_portfolio
from superhedge.analysis.verification import check
from superhedge.cases.case import Case, CaseLike, load_case, with_choices
from superhedge.errors import InputError
from superhedge.exchange.problem.problem import Cuts
from superhedge.files import write_folder
from superhedge.files.folders import is_occupied
from superhedge.hedging.family.scenarios import points_of
from superhedge.modeling.solving import require_solver
from superhedge.solving.result import FORMAT, Columns, frame
from superhedge.solving.run_folder import load_run
from superhedge.solving.solver import Progress, Solver
from superhedge.solving.subproblems import master_files, violation_script

if TYPE_CHECKING:
    import pandas as pd

SUMMARY = "export.json"


@dataclass(frozen=True)
class Export:
    """`status` is that of the solve which found the cuts, or "initial" if there was none.
    It is "violation" for a violation problem.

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
    hedge: "HedgeLike | None" = None,
    violation: str | os.PathLike[str] | None = None,
) -> Export:
    """Solve a case, and write its last master for other solvers.

    Args:
        case, overrides, master, solver, progress: As for `solve`. A run folder in place of the case
            starts the solve from that run's cuts.
        out, force: The folder to write, and whether it may replace an earlier export.
        initial: Solve nothing, and write the master that a solve starts from.
        hedge, violation: Write this portfolio's violation problem instead, as a script.
    """
    folder = Path(out)
    _check_destination(folder, force)
    loaded, earlier = _load(
        case, with_choices(overrides, master=master, solver=solver, violation=violation)
    )
    if loaded.objects and (hedge is not None or "solve.master" in loaded.objects):
        raise InputError("an export holds a model's source, so give it as a file, not an object")
    if hedge is not None and loaded.book:
        cause = "the violation problem is exported only for one deal; `verify` searches a book's"
        raise loaded.origin.error("book", cause)
    if hedge is not None:
        return _write(*_violation(wide_enough(loaded, hedge), hedge, folder), force)
    if not initial:
        require_solver(loaded.profile)
    work = Solver(loaded, earlier)
    status, message, cost, cuts = (
        ("initial", "", None, work.cuts) if initial else _solve(work, progress)
    )
    files, skipped, columns = master_files(loaded, work.master, cuts)
    warnings = list(loaded.warnings)
    if (size := work.setting.size) != 1:
        warnings.append(
            f"the master's cost and weights are per unit of the book's largest quantity; "
            f"multiply them by {size:,.10g}"
        )
    done = Export(
        folder=folder,
        status=status,
        message=message,
        cost=cost,
        side=work.setting.side,
        cuts=len(cuts),
        files=[*files, SUMMARY],
        skipped=skipped,
        warnings=warnings,
        columns=columns,
    )
    return _write(done, files, force)


def _write(done: Export, files: dict[str, str], force: bool) -> Export:
    files[SUMMARY] = json.dumps(done.summary(), indent=2) + "\n"
    write_folder(done.folder, files, _files_of_export if force else None)
    return done


def _violation(case: Case, hedge: HedgeLike, folder: Path) -> tuple[Export, dict[str, str]]:
    """The script starts Ipopt from the lowest minima that `verify` finds."""
    held = load_portfolio(case, hedge)
    if held.to_maturity:
        raise InputError("a portfolio that is held to maturity has no violation problem at a hit")
    minima = check(case, held, 1, 0, False).minima
    coordinates = held.setting.domain.names
    points = points_of(minima, coordinates)[:10].tolist()
    starts = [dict(zip(coordinates, point, strict=True)) for point in points]
    if (table := case.tables.hedge) and "cash" in held.setting.instruments.type:
        with_cash = {"hedge": table.model_copy(update={"cash": True})}
        case = replace(case, tables=case.tables.model_copy(update=with_cash))
    files = case.files() | {"violation.py": violation_script("case.toml", held.weights, starts)}
    names, warnings = [*files, SUMMARY], [*case.warnings, *held.warnings]
    return Export(
        folder, "violation", "", None, held.setting.side, 0, names, {}, warnings, {}
    ), files


def _files_of_export(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8-sig"))
        if summary["format"] and summary["side"] and SUMMARY in summary["files"]:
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
