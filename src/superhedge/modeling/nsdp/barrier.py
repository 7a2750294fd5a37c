"""The default method: find a point strictly inside the cones, then follow the central path."""

from dataclasses import replace

import numpy as np
from pyomo.opt import TerminationCondition as Stop

from superhedge.arrays import Array
from superhedge.modeling.nsdp.optimality import Outcome, Point, cost_scale, residuals, violation
from superhedge.modeling.nsdp.path import Path
from superhedge.modeling.nsdp.problem import Functions, Problem
from superhedge.modeling.nsdp.progress import Progress
from superhedge.modeling.nsdp.settings import Settings
from superhedge.modeling.nsdp.shifted import FirstPhase, Loosened, loosening

FIRST_MU = 0.1  # as a share of a large change of the objective
# The pull decides which valley a path takes. If one reaches no optimum, the next is tried.
PULLS = (1.0, 0.2)
# A path has stalled if this many steps at one mu change the objective by less than this share.
PATIENCE, STALL = 30, 3e-4
DIVERGED = 1e15  # times a variable's size at the start


def solve_by_barrier(
    problem: Problem, start: Point, settings: Settings, progress: Progress
) -> Outcome:
    ends = []
    for pull in PULLS:
        ends.append(_solve(problem, start, pull, settings, progress))
        if ends[-1].stop not in (Stop.feasible, Stop.noSolution):
            break
    best = min(ends, key=lambda end: _badness(end, settings))
    if ends[-1].stop in (Stop.maxIterations, Stop.maxTimeLimit):
        return replace(best, stop=ends[-1].stop, message=ends[-1].message)
    return best


def _badness(end: Outcome, settings: Settings) -> tuple[float, float]:
    excess = max(end.residuals.violation - settings.constr_viol_tol, 0.0)
    # Of two ends that agree, a shown optimum is the better.
    bonus = settings.tol * abs(end.point.cost) if end.stop == Stop.locallyOptimal else 0.0
    return excess, end.point.cost - bonus


def _solve(
    problem: Problem, start: Point, pull: float, settings: Settings, progress: Progress
) -> Outcome:
    if _inside(problem, start.rows):
        return _second_phase(problem, start.x, np.zeros(len(start.rows)), pull, settings, progress)
    # What holds at the start is kept, unless it bars the way.
    kept = loosening(problem, start.rows, everything=False)
    loose = loosening(problem, start.rows, everything=True)
    for direction in [kept] if (kept == loose).all() else [kept, loose]:
        x, shift = _first_phase(problem, start, direction, pull, settings, progress)
        if shift <= settings.constr_viol_tol:
            return _second_phase(problem, x, shift * direction, pull, settings, progress)
        if progress.limit():
            break
    stop, cause = progress.limit() or (None, "the first phase could lower the violation no further")
    end = Point.at(problem, x)
    duals = np.zeros(len(end.rows))
    return Outcome.judged(end, duals, residuals(problem, end, duals, 1.0), settings, stop, cause)


def _inside(functions: Functions, rows: Array) -> bool:
    return all(np.isfinite(cone.log_det(rows[part])) for cone, part in functions.cones)


def _advanced(path: Path) -> bool:
    try:
        with np.errstate(all="ignore"):  # A trial that overflows is refused like any other.
            return path.advance()
    except (ArithmeticError, np.linalg.LinAlgError):
        return False


def _stalled(costs: list[float], unit: float) -> bool:
    recent = costs[-PATIENCE:]
    return len(costs) >= PATIENCE and np.ptp(recent) < STALL * max(abs(costs[-1]), STALL * unit)


def _first_phase(
    problem: Problem,
    start: Point,
    direction: Array,
    pull: float,
    settings: Settings,
    progress: Progress,
) -> tuple[Array, float]:
    """A point, and the shift that puts it strictly inside: 0 if it is inside as it stands."""
    functions = FirstPhase(problem, direction)
    worst = max(-cone.least(start.rows[part]).min() for cone, part in problem.cones)
    shift = max(2 * worst, 1e-3)
    path = Path(functions, Point.at(functions, np.append(start.x, shift)), FIRST_MU * shift, pull)
    least_mu = 1e-3 * settings.constr_viol_tol / path.degree
    costs: list[float] = []
    while not progress.limit() and path.mu > least_mu:
        moved = _advanced(path)
        x, shift = path.point.x[:-1], path.point.cost
        rows = problem.values(x)[1]
        found = residuals(functions, path.point, path.duals, 1.0)
        progress.record(1, shift, replace(found, violation=violation(problem, rows)), path.mu)
        if shift < 0 and _inside(problem, rows):
            return x, 0.0
        costs.append(shift)
        if _stalled(costs, 0.0):
            break
        if path.centred or not moved:
            path.tighten()
            costs.clear()
    return path.point.x[:-1], max(path.point.cost, settings.constr_viol_tol / 2)


def _second_phase(
    problem: Problem, x: Array, shift: Array, pull: float, settings: Settings, progress: Progress
) -> Outcome:
    functions = Loosened(problem, shift)
    start = Point.at(functions, x)
    scale = cost_scale(functions, start)
    unit = min(scale, 1.0)
    path = Path(functions, start, FIRST_MU * scale, pull)
    least_mu = 1e-6 * settings.tol * unit / path.degree
    costs: list[float] = []
    failures = 0
    ending: tuple[Stop | None, str] | None = None
    found = residuals(problem, Point.at(problem, x), path.duals, unit)
    while not (ending := ending or progress.limit()):
        moved = _advanced(path)
        point = path.point
        found = residuals(functions, point, path.duals, unit)
        if shift.any():
            found = replace(found, violation=violation(problem, point.rows - shift))
        progress.record(2, point.cost, found, path.mu)
        costs.append(point.cost)
        failures = 0 if moved else failures + 1
        if found.optimal(settings) or failures > 3 or path.mu < least_mu:
            ending = None, "no step made progress"
        elif (abs(point.x) > DIVERGED * start.sizes).any():
            falling = point.cost < start.cost - DIVERGED**0.5 * scale
            ending = Stop.unbounded if falling else None, "the variables grew without limit"
        elif (
            _stalled(costs, unit)
            and found.feasible(settings)
            and found.complementarity < 10 * STALL
        ):
            ending = None, "the objective had almost stopped improving"
        elif path.centred or not moved:
            path.tighten()
            costs.clear()
    return Outcome.judged(path.point, path.duals, found, settings, *ending)
