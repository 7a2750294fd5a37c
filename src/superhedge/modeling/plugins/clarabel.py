"""Clarabel. It packs a PSD matrix as the upper triangle by columns, unlike `Program`."""

from typing import Any

import numpy as np
from pyomo.opt import SolverFactory
from scipy import sparse

from superhedge.modeling.conic.program import Program, triangle
from superhedge.modeling.plugins.base import ConicResult, ConicSolver, Status, refused

CONES = {
    "zero": "ZeroConeT",
    "nonnegative": "NonnegativeConeT",
    "soc": "SecondOrderConeT",
    "psd": "PSDTriangleConeT",
}
# Anything else, such as "AlmostPrimalInfeasible", proves nothing and is a failure.
STATUSES = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.ALMOST_SOLVED,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
}
WORDS = {"AlmostPrimalInfeasible": "almost infeasible", "AlmostDualInfeasible": "almost unbounded"}


@SolverFactory.register("clarabel", doc="Clarabel, for models with a ConicBlock")
class Clarabel(ConicSolver):
    module = "clarabel"
    tighter = ({"tol_feas": 1e-12, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12},)
    other_rounding = ({"equilibrate_enable": False},)
    rescues = (
        {"equilibrate_enable": False},
        {"static_regularization_constant": 1e-7, "max_step_fraction": 0.9},
        {"equilibrate_max_iter": 50, "static_regularization_constant": 1e-10},
    )

    def run(
        self, program: Program, options: dict[str, Any], tee: bool, limit: float | None
    ) -> ConicResult:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = bool(tee)
        for name, setting in options.items():
            try:
                setattr(settings, name, setting)
            except (AttributeError, TypeError, OverflowError) as fault:
                raise refused("clarabel", name, setting, hasattr(settings, name), fault) from None
        if limit is not None:
            settings.time_limit = min(settings.time_limit, max(float(limit), 0.0))
        order = np.arange(len(program.constant))
        for cone in program.cones:
            if cone.kind == "psd":
                rows, columns = triangle(cone.size)
                order[cone.start : cone.stop] = cone.start + np.lexsort((columns, rows))
        width = len(program.cost)
        curvature = (width, width) if program.curvature is None else sparse.triu(program.curvature)
        try:
            solution = clarabel.DefaultSolver(
                sparse.csc_matrix(curvature),
                program.cost,
                -program.matrix[order].sorted_indices(),
                program.constant[order],
                [getattr(clarabel, CONES[cone.kind])(cone.size) for cone in program.cones],
                settings,
            ).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as failure:  # a Rust panic is no Exception
            for name in (x for x in options if x in str(failure) and "ettings" in str(failure)):
                raise refused("clarabel", name, options[name], True) from None
            return ConicResult(Status.FAILED, f"clarabel failed: {failure}")
        dual = np.empty(len(order))
        dual[order] = solution.z
        said = str(solution.status)
        status = STATUSES.get(said, Status.FAILED)
        if said.startswith("Almost"):  # which hides a limit, if that is why Clarabel stopped
            said = WORDS.get(said, said)
            if solution.iterations >= settings.max_iter:
                status, said = Status.ITERATION_LIMIT, f"MaxIterations ({said})"
            elif solution.solve_time > settings.time_limit:
                status, said = Status.TIME_LIMIT, f"MaxTime ({said})"
        return ConicResult(
            status, said, np.array(solution.x), dual, solution.obj_val_dual, solution.iterations
        )
