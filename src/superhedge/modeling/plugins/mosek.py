"""MOSEK, by affine conic constraints. It packs a PSD matrix as `Program` does."""

import sys
from typing import Any

import numpy as np
from pyomo.opt import SolverFactory

from superhedge.errors import SolverError
from superhedge.modeling.conic.program import Program
from superhedge.modeling.conic.quadratic import curved
from superhedge.modeling.plugins.base import ConicResult, ConicSolver, Feature, Status, refused

DOMAINS = {
    "zero": "appendrzerodomain",
    "nonnegative": "appendrplusdomain",
    "soc": "appendquadraticconedomain",
    "psd": "appendsvecpsdconedomain",
}
STATUSES = {
    "solsta.optimal": Status.SOLVED,
    "solsta.integer_optimal": Status.SOLVED,
    "solsta.prim_infeas_cer": Status.INFEASIBLE,
    "solsta.dual_infeas_cer": Status.UNBOUNDED,
}
# The mixed-integer optimiser has no certificates, and reports on the problem instead.
INTEGER_STATUSES = {
    "prosta.prim_infeas": Status.INFEASIBLE,
    "prosta.dual_infeas": Status.UNBOUNDED,
    "prosta.prim_infeas_or_unbounded": Status.UNBOUNDED,
}
LIMITS = {
    "rescode.trm_max_iterations": Status.ITERATION_LIMIT,
    "rescode.trm_mio_num_branches": Status.ITERATION_LIMIT,
    "rescode.trm_mio_num_relaxs": Status.ITERATION_LIMIT,
    "rescode.trm_max_time": Status.TIME_LIMIT,
}
LICENCE_ERRORS = range(1000, 1029)
NO_LICENCE = (1000, 1008)  # invalid, and no file
ALL_TOKENS_IN_USE = 1016


def status_of(stop: str, solution: str, problem: str, integer: bool) -> Status:
    """From MOSEK's termination code, solution status and problem status."""
    if stop not in ("rescode.ok", "rescode.trm_stall"):
        return LIMITS.get(stop, Status.FAILED)
    if integer and problem in INTEGER_STATUSES:
        return INTEGER_STATUSES[problem]
    status = STATUSES.get(solution, Status.FAILED)
    if stop == "rescode.trm_stall":  # MOSEK then judges by relaxed tolerances
        return Status.ALMOST_SOLVED if status is Status.SOLVED else Status.FAILED
    return status


def is_linear(program: Program) -> bool:
    return not (curved(program, "soc") or curved(program, "psd"))


def fill(task: Any, program: Program) -> None:
    """Write a program into an empty task. This needs no licence."""
    import mosek

    height, width = program.matrix.shape
    task.appendvars(width)
    task.putvarboundsliceconst(0, width, mosek.boundkey.fr, -np.inf, np.inf)
    task.putobjsense(mosek.objsense.minimize)
    task.putclist(list(range(width)), program.cost.tolist())
    task.putvartypelist(program.integer, [mosek.variabletype.type_int] * len(program.integer))
    entries = program.matrix.tocoo()
    if is_linear(program):  # With any conic constraint, MOSEK has no simplex and no basis.
        task.appendcons(height)
        task.putaijlist(entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
        equal = sum(cone.size for cone in program.cones if cone.kind == "zero")  # they come first
        keys = [mosek.boundkey.fx] * equal + [mosek.boundkey.lo] * (height - equal)
        lower = (-program.constant).tolist()
        task.putconboundslice(0, height, keys, lower, lower[:equal] + [np.inf] * (height - equal))
        return
    task.appendafes(height)
    task.putafefentrylist(entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
    task.putafegslice(0, height, program.constant.tolist())
    for cone in program.cones:
        rows = cone.stop - cone.start
        kind = "nonnegative" if rows == 1 and cone.kind != "zero" else cone.kind
        task.appendaccseq(getattr(task, DOMAINS[kind])(rows), cone.start, None)


def _explain(fault: Any) -> str:
    code = int(fault.errno)
    said = " ".join(str(fault).split())
    if code not in LICENCE_ERRORS:
        return f"mosek failed: {said}"
    if code == ALL_TOKENS_IN_USE:
        said += " To wait for one, set MSK_IPAR_LICENSE_WAIT = 1 in the profile"
    if code not in NO_LICENCE:
        return f"MOSEK cannot use its licence: {said}"
    return (
        f"MOSEK has no valid licence: {said} Save one as ~/mosek/mosek.lic, or set "
        "MOSEKLM_LICENSE_FILE to its path; mosek.com has trial and academic licences"
    )


# Pyomo's own interface, which knows no ConicBlock, has the name "mosek".
@SolverFactory.register("mosek_conic", doc="MOSEK, for models with a ConicBlock")
class Mosek(ConicSolver):
    module = "mosek"
    features = ConicSolver.features | Feature.INTEGER
    keeps_curvature = False

    def obstacle(self) -> str | None:
        if missing := super().obstacle():
            return missing
        import mosek

        try:
            with mosek.Task() as task:  # only optimising asks for the licence
                _configure(task, {}, None)
                task.optimize()
        except mosek.Error as fault:
            # A busy licence is a good one. Whether to wait for it is up to the solve's options.
            return None if int(fault.errno) == ALL_TOKENS_IN_USE else _explain(fault)
        return None

    def run(
        self, program: Program, options: dict[str, Any], tee: bool, limit: float | None
    ) -> ConicResult:
        import mosek

        if program.integer and any(c.kind == "psd" and c.size > 1 for c in program.cones):
            raise SolverError(
                "mosek cannot take integer variables together with semidefinite cones; "
                "use second-order cones (--master socp)"
            )
        try:
            with mosek.Task() as task:
                if tee or options.get("MSK_IPAR_LOG"):
                    task.set_Stream(mosek.streamtype.log, sys.stdout.write)
                _configure(task, options, limit)
                fill(task, program)
                if limit is not None and limit <= 0:
                    return ConicResult(Status.TIME_LIMIT, "no time left")
                return self.optimise(task, program)
        except mosek.Error as fault:
            raise SolverError(_explain(fault)) from None

    def optimise(self, task: Any, program: Program) -> ConicResult:
        stop = str(task.optimize())
        which = _solution(task, program)
        solution = problem = "no solution"
        if task.solutiondef(which):
            solution, problem = str(task.getsolsta(which)), str(task.getprosta(which))
        status = status_of(stop, solution, problem, bool(program.integer))
        return read(task, program, status, f"{solution} ({stop})")


def _solution(task: Any, program: Program) -> Any:
    """An LP may have a basic solution, an interior one, or both."""
    import mosek

    if program.integer:
        return mosek.soltype.itg
    basic = mosek.soltype.bas
    settled = task.solutiondef(basic) and str(task.getsolsta(basic)) in STATUSES
    return basic if settled else mosek.soltype.itr


def read(task: Any, program: Program, status: Status, said: str) -> ConicResult:
    import mosek

    if not status.has_solution:
        return ConicResult(status, said)
    if program.integer:
        x = np.array(task.getxx(mosek.soltype.itg))
        x[program.integer] = x[program.integer].round() + 0.0
        bounded = task.getintinf(mosek.iinfitem.mio_obj_bound_defined)
        bound = task.getdouinf(mosek.dinfitem.mio_obj_bound) if bounded else program.objective(x)
        return ConicResult(status, said, x, None, bound)
    which = _solution(task, program)
    x = np.array(task.getxx(which))
    dual = np.array(task.gety(which) if task.getnumcon() else task.getaccdotys(which))
    steps = task.getintinf(mosek.iinfitem.intpnt_iter)
    return ConicResult(status, said, x, dual, task.getdualobj(which), steps)


def _knows(lookup: Any, name: str) -> bool:
    import mosek

    try:
        lookup(name)
    except mosek.Error:
        return False
    return True


def _configure(task: Any, options: dict[str, Any], limit: float | None) -> None:
    import mosek

    # By default MOSEK keeps a floating licence's token until the process ends.
    task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)
    for name, setting in options.items():
        try:
            task.putparam(name, str(setting))
        except mosek.Error:
            kinds = (task.isintparname, task.isdouparname, task.isstrparname)
            raise refused("mosek", name, setting, any(_knows(x, name) for x in kinds)) from None
    if limit is not None:
        own = task.getdouparam(mosek.dparam.optimizer_max_time)  # negative for none
        seconds = max(float(limit if own < 0 else min(own, limit)), 0.0)
        task.putdouparam(mosek.dparam.optimizer_max_time, seconds)
