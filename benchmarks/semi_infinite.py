"""`SolverFactory("semi_infinite")` beside PyROS, and beside a fixed grid of equal accuracy.

    python benchmarks/semi_infinite.py

PyROS gets SCIP as its global solver, and as its local one `ipopt`, which must be on the PATH.
Times include building the model, and are medians of three in one process.
"""

import itertools
import logging
import math
import statistics
import time

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import pyros

from superhedge.modeling import InfiniteParam

TOLERANCE = 1e-6


def chebyshev(n):
    def rows(x, q, _):
        miss = sum(x[k] * q[0] ** k for k in range(n)) - q[0] ** n
        return [x[n] - miss, x[n] + miss]

    return [0] * n + [1], [(-1, 1)], rows


def tangent(x, q, lib):
    return [x[0] + x[1] * q[0] + x[2] * q[0] ** 2 - lib.sin(q[0]) / lib.cos(q[0])]


def lowpass(x, q, lib):
    bands = (0.2 * q[0], 1), (0.25 + 0.25 * q[0], 0)
    misses = [sum(x[k] * lib.cos(2 * math.pi * k * f) for k in range(8)) - to for f, to in bands]
    return [x[8] + sign * miss for miss in misses for sign in (1, -1)]


def surface(x, q, lib):
    powers = [(i, j) for i in range(3) for j in range(3 - i)]
    miss = sum(x[k] * q[0] ** i * q[1] ** j for k, (i, j) in enumerate(powers))
    miss = miss - lib.exp(q[0]) * lib.sin(2 * q[1])
    return [x[6] - miss, x[6] + miss]


# The cost, the box, and the rows that must not be negative.
PROBLEMS = {
    "Chebyshev, degree 6": chebyshev(6),
    "TFI2": ([1, 1 / 2, 1 / 3], [(0, 1)], tangent),
    "Low-pass, 15 taps": ([0] * 8 + [1], [(0, 1)], lowpass),
    "Surface": ([0] * 6 + [1], [(0, 1)] * 2, surface),
}


def model(cost, rows, points):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(cost)), bounds=(-10, 10), initialize=0), pyo.ConstraintList()
    m.cost = pyo.Objective(expr=sum(c * m.x[k] for k, c in enumerate(cost)))
    for row in (row for q in points(m) for row in rows(m.x, q, pyo)):
        m.rows.add(row >= 0)
    return m


def ours(cost, box, rows, certify=False):
    def points(m):
        m.q = InfiniteParam(range(len(box)), bounds=dict(enumerate(box)))
        return [m.q]

    m = model(cost, rows, points)
    results = pyo.SolverFactory("semi_infinite").solve(m, tolerance=TOLERANCE, certify=certify)
    assert pyo.check_optimal_termination(results)
    return m


def theirs(cost, box, rows):
    def points(m):
        start = {k: low + 0.4 * (high - low) for k, (low, high) in enumerate(box)}
        m.q = pyo.Param(list(start), initialize=start, mutable=True)
        return [m.q]

    m = model(cost, rows, points)
    scip, ipopt = pyo.SolverFactory("scip_direct"), pyo.SolverFactory("ipopt")
    scip.options.update({"display/verblevel": 0, "limits/absgap": TOLERANCE / 10})
    results = pyo.SolverFactory("pyros").solve(
        m,
        list(m.x.values()),
        [],
        list(m.q.values()),
        pyros.BoxSet(box),
        local_solver=ipopt,
        global_solver=scip,
        robust_feasibility_tolerance=TOLERANCE,
        progress_logger=logging.getLogger("quiet"),
        time_limit=60,
    )
    m.ending = results.pyros_termination_condition.name
    return m


def on_grid(cost, box, rows, count):
    axes = [np.linspace(*ends, count).tolist() for ends in box]
    m = model(cost, rows, lambda _: itertools.product(*axes))
    pyo.SolverFactory("clarabel").solve(m)
    return m


def worst(m, box, rows):
    q = np.meshgrid(*(np.linspace(*ends, round(2e6 ** (1 / len(box)))) for ends in box))
    return min(row.min() for row in rows([x.value for x in m.x.values()], q, np))


def timed(function, *arguments):
    seconds = []
    while len(seconds) < 3 and sum(seconds) < 10:
        started, m = time.perf_counter(), function(*arguments)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), m


def main():
    for name in ("quiet", "pyomo"):
        logging.getLogger(name).setLevel(logging.ERROR)
    for name, (cost, box, rows) in PROBLEMS.items():
        count = 16
        while worst(on_grid(cost, box, rows, count), box, rows) < -TOLERANCE:
            if (2 * count) ** len(box) > 20_000:
                break
            count *= 2
        print(name)
        runs = {
            "ours": timed(ours, cost, box, rows),
            "certified": timed(ours, cost, box, rows, True),
            "PyROS": timed(theirs, cost, box, rows),
            f"grid of {count}": timed(on_grid, cost, box, rows, count),
        }
        for label, (seconds, m) in runs.items():
            print(
                f"  {label}: {seconds:.3f} s, {seconds / runs['ours'][0]:.1f} times ours, cost "
                f"{m.cost():.7f}, worst slack {worst(m, box, rows):.1e}",
                getattr(m, "ending", ""),
                flush=True,
            )


if __name__ == "__main__":
    main()
