"""The keywords of `solve` that Pyomo's own solvers take, read once for all of ours."""

import contextlib
import logging
import re
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from pyomo.opt import OptSolver, SolverResults, check_optimal_termination

from superhedge.errors import InputError, SolverError
from superhedge.files.text import cause_of

# These concern the files that a solver is sent, and ours are sent none.
ABOUT_FILES = ("keepfiles", "symbolic_solver_labels", "solver_io")
NEWER_NAMES = {"time_limit": "timelimit", "solver_options": "options"}


@dataclass(frozen=True)
class Call:
    """What one call of `solve` asks for."""

    solver: str
    options: dict[str, Any]
    started: float
    tee: bool = False
    logfile: str | Path | None = None
    timelimit: float | None = None
    load_solutions: bool = True
    report_timing: bool = False
    raise_exception_on_nonoptimal_result: bool = False

    @classmethod
    def read(
        cls,
        solver: str,
        keywords: Mapping[str, Any],
        suffixes: Sequence[str] = ("dual", "rc"),
        warm: bool = False,
    ) -> "Call":
        """The solver always gives `suffixes`. If `warm`, it starts from the variables' values."""
        given = {k: x for k, x in keywords.items() if x is not None and k not in ABOUT_FILES}
        for newer, older in NEWER_NAMES.items():
            if newer in given:
                if older in given:
                    raise SolverError(f"{solver}: give {older} or {newer}, not both")
                given[older] = given.pop(newer)
        options = dict(given.pop("options", {}))
        options |= OptSolver._options_string_to_dict(given.pop("options_string", ""))
        if given.pop("warmstart", False) and not warm:
            raise SolverError(f"{solver} cannot start from given values; leave out warmstart")
        for pattern in given.pop("suffixes", ()):
            if not any(re.match(pattern, name) for name in suffixes):
                logging.getLogger(__name__).warning(
                    "%s gives no suffix %s, only %s", solver, pattern, ", ".join(suffixes)
                )
        known = cls.__annotations__.keys() - {"solver", "started"}
        for unknown in sorted(given.keys() - known):
            raise SolverError(f"{solver}: solve() has no argument {unknown!r}")
        if not isinstance(limit := given.get("timelimit", 0), Real) or limit != limit:
            raise InputError(f"{solver}: timelimit must be a number of seconds, not {limit!r}")
        return cls(solver, options, time.perf_counter(), **given)

    @property
    def verbose(self) -> bool:
        """Whether the solver should print, inside `log`."""
        return bool(self.tee or self.logfile)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def seconds_left(self) -> float | None:
        return None if self.timelimit is None else max(self.timelimit - self.seconds, 0.0)

    @contextlib.contextmanager
    def log(self) -> Iterator[None]:
        """Send what is printed to `logfile`. With `tee`, the screen gets it afterwards."""
        if not self.logfile:
            yield
            return
        try:
            file = Path(self.logfile).open("w+", buffering=1, encoding="utf-8")  # noqa: SIM115
        except OSError as fault:
            raise InputError(f"{self.logfile}: cannot be written: {cause_of(fault)}") from None
        with file:
            try:
                with contextlib.redirect_stdout(file):
                    yield
            finally:
                if self.tee:
                    file.seek(0)
                    sys.stdout.write(file.read())

    def finish(self, results: SolverResults) -> None:
        """Sign the results. Call it before loading them, as it may raise."""
        report = results.solver
        report.name, report.wallclock_time = self.solver, self.seconds
        if self.report_timing:
            print(f"{report.wallclock_time:12.2f} seconds required for {self.solver}")
        if self.raise_exception_on_nonoptimal_result and not check_optimal_termination(results):
            ending = f"{report.termination_condition} ({report.message})"
            raise SolverError(f"{self.solver} found no optimum: {ending}")
