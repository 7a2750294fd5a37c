"""Pyomo's own solvers, on models with a ConicBlock."""

import os
import signal
import threading
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.tee import TeeStream

from superhedge.errors import SolverError
from superhedge.files.profiles import Profile, find_profile
from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.solving import solve_model

pytest.importorskip("highspy")
pytest.importorskip("pyscipopt")
EACH = pytest.mark.parametrize("name", ["highs", "scip", "appsi_highs"])


def solve(m, name, limit=None, **options):
    profile = find_profile(name)
    return solve_model(m, Profile(name, profile.pyomo, profile.options | options), limit)


def plane(sense=pyo.minimize, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], **options)
    m.cost = pyo.Objective(expr=int(sense) * (3 * m.x[0] + 4 * m.x[1]), sense=sense)
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.x[0]] = 0.1
    return m


def at(m, *point, within=1e-6):
    return [x.value for x in m.x.values()] == pytest.approx(point, abs=within)


def knapsack():
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    sizes = random.integers(100, 1000, (8, 60))
    m.x = pyo.Var(range(60), within=pyo.Binary)
    loads = [sum(int(a) * m.x[j] for j, a in enumerate(row)) for row in sizes]
    m.fits = pyo.Constraint(range(8), rule=lambda _, i: loads[i] <= 15000)
    m.cost = pyo.Objective(expr=-sum(loads))
    return m


@EACH
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("flat", [lambda x: SecondOrderCone(x, []), lambda x: PSDCone([[x]])])
def test_flat_cones_are_linear(name, sense, flat, capfd):
    m = plane(sense, bounds=(1, 9))
    m.cone = ConicBlock(expr=flat(m.x[1] - 2))
    m.line = pyo.Constraint(expr=50 * m.x[0] + 50 * m.x[1] >= 500)
    m.x[0].setub(7)
    outcome = solve(m, name)
    assert outcome.status is Status.SOLVED
    assert at(m, 7, 3)
    assert capfd.readouterr() == ("", "")
    if name == "scip":
        assert not outcome.duals
    else:
        duals = [int(sense) * outcome.duals[one] for one in (m.line, m.x[0], m.x[1])]
        assert duals == pytest.approx([0.08, -1, 0])


@pytest.mark.parametrize("size", [1e-5, 1, 1e5])
@pytest.mark.parametrize(("domain", "cost"), [(pyo.Reals, -12.5), (pyo.Integers, -11)])
def test_a_cone_becomes_a_quadratic_constraint(size, domain, cost):
    m = plane(within=domain)
    m.cone = ConicBlock(expr=SecondOrderCone(2.5 * size, [size * x for x in m.x.values()]))
    assert solve(m, "scip").status is Status.SOLVED
    assert pyo.value(m.cost) == pytest.approx(cost, abs=1e-5)


def test_a_cone_keeps_only_its_upper_half():
    m = plane(bounds=(-5, 5))
    m.cone = ConicBlock(expr=SecondOrderCone(m.x[1], [m.x[0]]))
    solve(m, "scip")
    assert at(m, 0, 0, within=1e-3)


@pytest.mark.parametrize(
    ("extra", "cost"),
    [
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] >= 3), 12),
        (lambda m: pyo.Constraint(expr=pyo.exp(m.x[0]) >= 2), 3 * np.log(2)),
    ],
)
def test_scip_takes_nonlinear_constraints_and_highs_says_why_not(extra, cost):
    m = plane(bounds=(0, 5))
    m.extra = extra(m)
    solve(m, "scip")
    assert pyo.value(m.cost) == pytest.approx(cost, abs=1e-5)
    with pytest.raises(SolverError, match="only linear constraints, and extra"):
        solve(m, "highs")


def test_sos_constraints_are_refused():
    m = plane(bounds=(-1, 1))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    with pytest.raises(SolverError, match="SOSConstraint one"):
        solve(m, "scip")


@pytest.mark.parametrize(
    ("name", "bend", "best"),
    [
        ("highs", lambda x: x**2, -1.5),
        ("scip", lambda x: x**2, -1.5),
        ("scip", lambda x: pyo.exp(-x), -np.log(3)),
    ],
)
def test_curved_objectives(name, bend, best):
    m = plane(bounds=(-5, 5))
    m.cost.expr += bend(m.x[0])
    assert solve(m, name).status is Status.SOLVED
    assert at(m, best, -5, within=1e-2)


@EACH
def test_infeasible_and_unbounded(name):
    m = plane()
    m.line = pyo.Constraint(expr=m.x[0] >= 0)
    assert solve(m, name).status is Status.UNBOUNDED
    m.never = ConicBlock(expr=SecondOrderCone(-1, []))
    assert solve(m, name).status is Status.INFEASIBLE
    assert m.x[0].value is None


@pytest.mark.parametrize(
    ("name", "limit", "options", "status"),
    [
        ("highs", 1e-6, {}, Status.TIME_LIMIT),
        ("scip", 1e-6, {}, Status.TIME_LIMIT),
        ("highs", None, {"mip_max_nodes": 0}, Status.ITERATION_LIMIT),
        ("scip", None, {"limits/nodes": 0}, Status.ITERATION_LIMIT),
        ("highs", None, {"mip_rel_gap": 0.5}, Status.ALMOST_SOLVED),
        ("scip", None, {"limits/gap": 0.5}, Status.ALMOST_SOLVED),
    ],
)
def test_a_limit_is_not_optimal(name, limit, options, status):
    assert solve(knapsack(), name, limit, **options).status is status


def market_split(name):
    """No solver ends this in minutes, so each has a limit on nodes of its own."""
    package, options = {
        "gurobi": ("gurobipy", {"NodeLimit": 1e6}),
        "cplex": ("cplex", {"mip_limits_nodes": 10**6}),
        "highs": ("highspy", {"mip_max_nodes": 10**5}),
    }[name]
    pytest.importorskip(package)
    rows, m = np.random.default_rng(1).integers(100, size=(6, 50)).tolist(), pyo.ConcreteModel()
    m.x = pyo.Var(range(50), within=pyo.Binary)
    m.split = pyo.ConstraintList()
    for row in rows:
        m.split.add(sum(a * m.x[j] for j, a in enumerate(row)) == sum(row) // 2)
    m.cost = pyo.Objective(expr=m.x[0])
    return m, options


@pytest.mark.parametrize("name", ["gurobi", "cplex"])
def test_the_time_limit_reaches_the_solver(name):
    m, options = market_split(name)
    started = time.perf_counter()
    assert solve(m, name, 0.1, **options).status is Status.TIME_LIMIT
    assert time.perf_counter() - started < 5


@pytest.mark.skipif(os.name != "posix", reason="it needs signals")
@pytest.mark.parametrize("name", ["gurobi", "cplex", "highs"])
def test_ctrl_c_reaches_the_caller(name):
    m, options = market_split(name)
    solve(m, name, 0.01, **options)  # The imports are then done.
    press = threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            press.start()
            solve(m, name, **options)
    finally:
        press.cancel()
        signal.signal(signal.SIGINT, before)


def test_ctrl_c_waits_while_pyomo_redirects_the_output(monkeypatch):
    close, steps = TeeStream.close, []

    def interrupted(*given, **named):
        if not steps:
            steps.append("pressed")
            signal.raise_signal(signal.SIGINT)
            steps.append("went on")
        close(*given, **named)

    monkeypatch.setattr(TeeStream, "close", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(plane(bounds=(0, 1)), "highs")
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["pressed", "went on"]


@EACH
def test_a_misspelt_option_is_refused(name):
    with pytest.raises(SolverError, match="max_itre"):
        solve(plane(bounds=(0, 1)), name, max_itre=3)
