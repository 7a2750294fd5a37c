"""SCS. Its order of cones and its packing of a PSD matrix are those of `Program`."""

import contextlib
import io
from typing import Any

import numpy as np
from pyomo.opt import SolverFactory
from scipy import sparse

from superhedge.errors import SolverError
from superhedge.modeling.conic.program import KINDS, Program
from superhedge.modeling.plugins.base import ConicResult, ConicSolver, Status

# The "inaccurate" statuses are guesses made at a limit, and prove nothing.
STATUSES = {1: Status.SOLVED, -1: Status.UNBOUNDED, -2: Status.INFEASIBLE}
INTERRUPTED = -5


@SolverFactory.register("scs", doc="SCS, for models with a ConicBlock")
class SCS(ConicSolver):
    module = "scs"
    accepted = 1e-3  # a first-order method gives fewer digits
    tighter = tuple({"eps_abs": eps, "eps_rel": eps} for eps in (1e-7, 1e-9))

    def run(
        self, program: Program, options: dict[str, Any], tee: bool, limit: float | None
    ) -> ConicResult:
        import scs

        settings = {"verbose": bool(tee), **options}
        if limit is not None:
            if limit <= 0:  # which SCS would take for no limit
                return ConicResult(Status.TIME_LIMIT, "no time left")
            settings["time_limit_secs"] = min(settings.get("time_limit_secs") or np.inf, limit)
        try:
            with (
                contextlib.nullcontext()
                if settings["verbose"]
                else contextlib.redirect_stdout(io.StringIO())
            ):
                solution = scs.SCS(*_problem(program), **settings).solve()
        except (TypeError, ValueError, ImportError) as fault:
            raise SolverError(f"scs refused the model or an option: {fault}") from None
        info = solution["info"]
        if info["status_val"] == INTERRUPTED:
            raise KeyboardInterrupt
        status, said = STATUSES.get(info["status_val"], Status.FAILED), info["status"].strip()
        if "time_limit" in said:
            status = Status.TIME_LIMIT
        elif "max_iters" in said:
            status = Status.ITERATION_LIMIT
        height, width = program.matrix.shape
        return ConicResult(
            status, said, solution["x"][:width], solution["y"][:height], info["dobj"], info["iter"]
        )


def _problem(program: Program) -> tuple[dict[str, Any], dict[str, Any]]:
    sizes = {kind: [cone.size for cone in program.cones if cone.kind == kind] for kind in KINDS}
    cones = {"z": sum(sizes["zero"]), "l": sum(sizes["nonnegative"])}
    data = {"A": -program.matrix, "b": program.constant, "c": program.cost}
    height, width = program.matrix.shape
    # SCS wants at least one row and one column.
    data["A"].resize((height or 1, width or 1))
    if not height:
        data["b"], cones["l"] = np.ones(1), 1
    if not width:
        data["c"] = np.zeros(1)
    if program.curvature is not None:
        data["P"] = sparse.triu(program.curvature, format="csc")
    return data, {**cones, "q": sizes["soc"], "s": sizes["psd"]}
