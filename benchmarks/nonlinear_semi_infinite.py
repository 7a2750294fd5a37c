"""`SolverFactory("semi_infinite")` beside PyROS, on nonlinear problems and sets that are no box.

    python benchmarks/nonlinear_semi_infinite.py [NAME ...]

PyROS gets the same Ipopt library as its local solver, and SCIP as its global one. It solves its
masters locally, as we do, and separates globally, so `certify` is the fair comparison. Times
include building the model, and are medians of three in one process, or of fewer after ten seconds.
"""

import logging
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import pyros

from superhedge.modeling import InfiniteDomain, InfiniteParam

TOLERANCE = 1e-6
LIMIT = 30  # seconds, for PyROS


@dataclass(frozen=True)
class Problem:
    """Each of `rows(x, q)` must not be negative. With `ellipsoid`, q lies in that of the `box`."""

    start: list[float]
    cost: Callable
    rows: Callable
    box: list[tuple[float, float]]
    ellipsoid: bool = False
    shares: bool = False  # all variables but the first are not negative, and sum to one


def tfi1(x, q):
    return [2 * pyo.sin(4 * q[0]) - x[0] - x[1] * pyo.exp(x[2] * q[0]) - pyo.exp(2 * q[0])]


def tfi3(x, q):
    return [x[0] + x[1] * q[0] + x[2] * q[0] ** 2 - 1 / (1 + q[0] ** 2)]


def watson2(x, q):
    return [x[0] * q[0] ** 2 + x[1] ** 2 - x[1] - (1 - x[0] ** 2 * q[0] ** 2) ** 2]


def oet(*start):
    def rows(x, q):
        n = len(x) // 2
        miss = 1 / (1 + q[0]) - sum(x[1 + k] * pyo.exp(x[1 + n + k] * q[0]) for k in range(n))
        return [x[0] - miss, x[0] + miss]

    return Problem([1, *start], lambda x: x[0], rows, [(-0.5, 0.5)])


def portfolio(size):
    def rows(x, q):
        return [sum(q[k] * x[1 + k] for k in range(size)) - x[0]]

    mean, width = np.linspace(1.02, 1.2, size), np.linspace(0.02, 0.6, size)
    box = list(zip((mean - width).tolist(), (mean + width).tolist(), strict=True))
    return Problem([0] + [1 / size] * size, lambda x: -x[0], rows, box, True, True)


PROBLEMS = {
    "TFI1": Problem([1, 1, 1], lambda x: sum(x[k] ** 2 for k in x), tfi1, [(0, 1)]),
    "TFI3": Problem([1, 0.5, 0], lambda x: sum(pyo.exp(x[k]) for k in x), tfi3, [(0, 1)]),
    "Watson2": Problem([-1, -1], lambda x: x[0] ** 2 / 3 + x[0] / 2 + x[1] ** 2, watson2, [(0, 1)]),
    "OET2": oet(1, 0),
    "OET6": oet(0.1, 0.9, -3, -0.5),
    "OET7": oet(0.01, 0.3, 0.7, -6, -2, -0.4),
    "Portfolio4": portfolio(4),
    "Portfolio200": portfolio(200),
}


def completed(m, problem):
    """The model, which has its parameters `q` already."""
    m.x = pyo.Var(
        range(len(problem.start)), bounds=(-10, 10), initialize=dict(enumerate(problem.start))
    )
    m.rows, m.cost = pyo.ConstraintList(), pyo.Objective(expr=problem.cost(m.x))
    for row in problem.rows(m.x, m.q):
        m.rows.add(row >= 0)
    if problem.shares:
        shares = list(m.x.values())[1:]
        m.rows.add(sum(shares) == 1)
        for share in shares:
            share.setlb(0)
    return m


def centre_and_axes(problem):
    return np.mean(problem.box, axis=1).tolist(), (np.ptp(problem.box, axis=1) / 2).tolist()


def ours(problem, certify=False):
    m = pyo.ConcreteModel()
    m.q = InfiniteParam(range(len(problem.box)), bounds=dict(enumerate(problem.box)))
    if problem.ellipsoid:
        centre, axes = centre_and_axes(problem)
        m.set = InfiniteDomain(expr=sum(((m.q[k] - centre[k]) / axes[k]) ** 2 for k in m.q) <= 1)
    solver = pyo.SolverFactory("semi_infinite")
    report = solver.solve(completed(m, problem), tolerance=TOLERANCE, certify=certify).solver
    return m.cost(), f"{report.termination_condition}, {report.certificate or 'searched'}"


def theirs(problem):
    m, (centre, axes) = pyo.ConcreteModel(), centre_and_axes(problem)
    m.q = pyo.Param(range(len(centre)), initialize=dict(enumerate(centre)), mutable=True)
    completed(m, problem)
    uncertain = pyros.BoxSet(problem.box)
    if problem.ellipsoid:
        uncertain = pyros.AxisAlignedEllipsoidalSet(centre, axes)
    scip = pyo.SolverFactory("scip_direct")
    scip.options.update(
        {"display/verblevel": 0, "limits/absgap": TOLERANCE / 10, "limits/time": LIMIT}
    )
    results = pyo.SolverFactory("pyros").solve(
        m,
        list(m.x.values()),
        [],
        list(m.q.values()),
        uncertain,
        local_solver=pyo.SolverFactory("greybox_ipopt"),
        global_solver=scip,
        robust_feasibility_tolerance=TOLERANCE,
        progress_logger=logging.getLogger("quiet"),
        time_limit=LIMIT,
    )
    return m.cost(), results.pyros_termination_condition.name


def timed(function, *arguments):
    """Seconds on the clock and of CPU, and what the function gives."""
    runs = []
    while len(runs) < 3 and sum(wall for wall, _ in runs) < 10:
        wall, cpu = time.perf_counter(), time.process_time()
        found = function(*arguments)
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return *map(statistics.median, zip(*runs, strict=True)), *found


def main():
    for name in ("quiet", "pyomo"):
        logging.getLogger(name).setLevel(logging.ERROR)
    for name in sys.argv[1:] or PROBLEMS:
        problem = PROBLEMS[name]
        print(name)
        runs = {
            "ours": timed(ours, problem),
            "certified": timed(ours, problem, True),
            "PyROS": timed(theirs, problem),
        }
        for label, (wall, cpu, cost, ending) in runs.items():
            print(
                f"  {label}: {wall:.3f} s, {cpu:.3f} s of CPU, {cpu / runs['certified'][1]:.1f} "
                f"times the certified CPU, cost {cost:.7f}, {ending}",
                flush=True,
            )


if __name__ == "__main__":
    main()
