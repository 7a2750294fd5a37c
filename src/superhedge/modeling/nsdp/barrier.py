"""The default method: find a point strictly inside the cones, then follow the central path."""

from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.nsdp.optimality import Outcome, Point, residuals, violation
from superhedge.modeling.nsdp.path import REDUCTION, Path
from superhedge.modeling.nsdp.problem import Functions, Problem
from superhedge.modeling.nsdp.progress import Progress
from superhedge.modeling.nsdp.settings import Settings
from superhedge.modeling.nsdp.shifted import FirstPhase, Loosened, loosening

FIRST_MU = 0.1
DIVERGED = 1e20


def solve_by_barrier(
    problem: Problem, start: Point, settings: Settings, progress: Progress
) -> Outcome:
    direction = loosening(problem, len(start.rows))
    shift = 0.0
    x = start.x
    if not _inside(problem, start.rows):
        x, shift = _first_phase(problem, start, direction, settings, progress)
    if shift > settings.constr_viol_tol:
        stop, message = progress.limit() or (
            None,
            "the first phase could lower the violation no further",
        )
        end = Point.at(problem, x)
        duals = np.zeros(len(end.rows))
        return Outcome.judged(
            end, duals, residuals(problem, end, duals, 1.0), settings, stop, message
        )
    return _second_phase(problem, x, shift * direction, settings, progress)


def _inside(functions: Functions, rows: Array) -> bool:
    return all(np.isfinite(cone.log_det(rows[part])) for cone, part in functions.cones)


def _degree(functions: Functions) -> float:
    """On the central path, the duality gap is mu times this."""
    return max(sum(float(cone.identity.sum()) for cone, _ in functions.cones), 1.0)


def _first_phase(
    problem: Problem, start: Point, direction: Array, settings: Settings, progress: Progress
) -> tuple[Array, float]:
    """A point, and the shift that puts it strictly inside: 0 if it is inside as it stands."""
    functions = FirstPhase(problem, direction)
    worst = max(-cone.least(start.rows[part]) for cone, part in problem.cones)
    shift = max(2 * worst, 1e-3)
    path = Path(functions, Point.at(functions, np.append(start.x, shift)), FIRST_MU * shift)
    least_mu = 1e-3 * settings.constr_viol_tol / _degree(problem)
    while not progress.limit():
        moved = path.advance()
        x, shift = path.point.x[:-1], path.point.cost
        rows = problem.values(x)[1]
        found = residuals(functions, path.point, path.duals, 1.0)
        progress.record(1, shift, replace(found, violation=violation(problem, rows)), path.mu)
        if shift < 0 and _inside(problem, rows):
            return x, 0.0
        if path.centred or not moved:
            if path.mu < least_mu:
                break
            path.aim(REDUCTION * path.mu)
    return path.point.x[:-1], max(path.point.cost, settings.constr_viol_tol / 2)


def _second_phase(
    problem: Problem, x: Array, shift: Array, settings: Settings, progress: Progress
) -> Outcome:
    functions = Loosened(problem, shift)
    start = Point.at(functions, x)
    unit = min(start.cost_scale, 1.0)
    degree = _degree(problem)
    path = Path(functions, start, FIRST_MU * start.cost_scale)
    found = residuals(problem, Point.at(problem, x), path.duals, unit)
    failures = 0
    while not progress.limit():
        moved = path.advance()
        found = residuals(functions, path.point, path.duals, unit)
        if shift.any():
            found = replace(found, violation=violation(problem, path.point.rows - shift))
        progress.record(2, path.point.cost, found, path.mu)
        if found.optimal(settings):
            break
        failures = 0 if moved else failures + 1
        least_mu = 1e-6 * settings.tol * unit / degree
        if failures > 3 or path.mu < least_mu:
            break
        if path.centred or not moved:
            path.aim(REDUCTION * path.mu)
    stop, cause = progress.limit() or (None, "no step made progress")
    return Outcome.judged(path.point, path.duals, found, settings, stop, cause)
