"""A constraint that bites only in a narrow window is found, enforced and bounded."""

import gc
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import samples

import superhedge
from superhedge.exchange.check.certificate import certify
from superhedge.exchange.problem.slack import Decision
from superhedge.modeling import InfiniteParam, shipped_model
from superhedge.solving.solver import Solver

CASE = samples.ROOT / "data/small.toml"
T, V, RHO = 0.3137, 0.0137, -0.5713


def bell(x, centre, width=2e-5):
    return pyo.exp(-(((x - centre) / width) ** 2))


def hat(z):
    return (1 - abs(z) + abs(1 - abs(z))) / 2


# Each is 1 at (T, V, RHO), and at most 1.
WINDOWS = {
    "bell in t": lambda t, v, rho: bell(t, T, 2e-4),
    "bell in v": lambda t, v, rho: bell(v, V),
    "bell in rho": lambda t, v, rho: bell(rho, RHO),
    "bell in all": lambda t, v, rho: bell(t, T) * bell(v, V) * bell(rho, RHO),
    "hat": lambda t, v, rho: hat((t - T) / 1e-5),
    "quotient": lambda t, v, rho: 1 / (1 + ((t - T) / 1e-6) ** 2),
    "bump": lambda t, v, rho: pyo.Expr_if(abs(t - T) <= 1e-5, 1 - ((t - T) / 1e-5) ** 2, 0),
    "if abs": lambda t, v, rho: pyo.Expr_if(abs(rho - RHO) <= 1e-6, 1, 0),
    "if range": lambda t, v, rho: pyo.Expr_if(pyo.inequality(T, t, T + 1e-6), 1, 0),
    "if nested": lambda t, v, rho: pyo.Expr_if(t >= T, pyo.Expr_if(t <= T + 1e-6, 1, 0), 0),
}


def with_surplus(window):
    model = shipped_model("master_socp")
    model.coordinates = pyo.Set()
    model.point = pyo.Param(model.scenarios, model.coordinates)

    @model.Constraint(model.scenarios)
    def surplus(m, k):
        value = sum(m.price[k, i] * m.weight[i] for i in m.live[k])
        return value >= m.owed[k] + window(*(m.point[k, c] for c in ("t", "v", "rho")))

    return model


def values_at(result, times, variances, rhos):
    """Of the portfolio at a hit, with no search or formula."""
    grid = itertools.product(times, variances, rhos)
    points = np.array([[t, 120, v, 2, 0.04, 0.4, rho] for t, v, rho in grid])
    return result.case.setting().at_hit(points, np.arange(5)).a @ result.hedge.weight.to_numpy()


@pytest.fixture(scope="module")
def plain():
    return superhedge.solve(CASE)


def bound_alone(solver, decision):
    """With no point from a search to go by."""
    known = np.empty((0, 7))
    return certify(decision, solver.search.region, solver.search.tolerance, known, 60)


@pytest.mark.parametrize("name", WINDOWS)
def test_the_certificate_alone_sees_the_window(plain, name):
    solver = Solver(superhedge.load_case(CASE, {"solve.master": with_surplus(WINDOWS[name])}))
    weights = plain.hedge.weight.to_numpy()
    slacks = solver.master.constraints.at(weights, np.empty(0))[1:]
    found = bound_alone(solver, Decision(weights, slacks, np.zeros(1)))
    shortfall = values_at(plain, [T], [V], [RHO])[0] - 1
    assert not found.certified
    assert found.bound <= shortfall < -0.1
    assert found.slack[0] <= 0.99 * shortfall


def test_the_cost_of_a_window_in_time():
    result = superhedge.solve(CASE, master=with_surplus(WINDOWS["bell in t"]), certify=True)
    assert result.certified
    assert result.cost == pytest.approx(3.0704, abs=2e-4)
    assert values_at(result, [T], np.linspace(0.01, 0.1, 30), [-0.6, -0.4]).min() >= 1 - 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", WINDOWS)
def test_verify_accepts_what_solve_certifies(name):
    master = with_surplus(WINDOWS[name])
    result = superhedge.solve(CASE, master=master, certify=True)
    assert result.certified
    assert values_at(result, [T], [V], [RHO])[0] >= 1 - 2e-4
    checked = superhedge.verify(CASE, result, master=master, certify=True, seed=5)
    assert checked.holds and checked.certified


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bell in t", "bell in rho", "if range"])
def test_orders_meet_a_window(name):
    overrides = {"solve.master": with_surplus(WINDOWS[name]), "trade.units": 5000}
    case = superhedge.load_case(CASE, overrides)
    orders = superhedge.trades(case)
    assert orders.certified
    assert superhedge.verify(case, orders.hedge, certify=True).holds


@pytest.mark.slow
def test_a_window_in_the_uncertainty_set():
    """Variances below 0.05 are allowed only at about one time."""
    violation = shipped_model("violation_nlp")
    calm = superhedge.solve(CASE, overrides={"uncertainty.v": [0.05, 0.1]})
    violation.calm = pyo.Constraint(
        rule=lambda m: m.point["v"] >= 0.05 - 0.04 * bell(m.point["t"], T)
    )
    solver = Solver(superhedge.load_case(CASE, {"solve.violation": violation}))
    found = bound_alone(solver, Decision.of(solver.search.problem, calm.hedge.weight.to_numpy()))
    shortfall = values_at(calm, [T], [0.01], [-0.6])[0]
    assert found.slack[0] <= shortfall < -0.01
    assert not found.certified


def test_a_window_of_no_width_is_refused():
    master = with_surplus(lambda t, v, rho: pyo.Expr_if(t == T, 1, 0))
    with pytest.raises(superhedge.InputError, match=r"`surplus` cannot be searched: .*=="):
        superhedge.solve(CASE, master=master)


def test_the_rows_of_a_master_that_branches_outlive_a_collection():
    """Such a master is built anew for each round."""
    solver = Solver(superhedge.load_case(CASE, {"solve.master": with_surplus(WINDOWS["if abs"])}))
    points = solver.cuts.points
    rows = solver.master.rows(points, solver.search.problem.terms(points))
    gc.collect()
    assert rows.named("surplus").sum() == len(points)


def test_a_window_in_an_edited_objective(plain):
    violation = shipped_model("violation_nlp")
    violation.del_component("slack")
    violation.slack = pyo.Objective(rule=lambda m: m.surplus - m.margin - bell(m.point["t"], T))
    solver = Solver(superhedge.load_case(CASE, {"solve.violation": violation}))
    weights = plain.hedge.weight.to_numpy()
    slacks = solver.search.violation.objectives(weights)
    found = bound_alone(solver, Decision(weights, slacks, np.zeros(1)))
    assert found.bound <= values_at(plain, [T], [V], [RHO])[0] - 1


@pytest.mark.slow
def test_a_window_in_two_infinite_parameters():
    m = pyo.ConcreteModel()
    m.q, m.top = InfiniteParam(range(2), bounds=(0, 1)), pyo.Var()
    peak = bell(m.q[0], 0.21, 1e-4) * bell(m.q[1], 0.683, 1e-4)
    m.under = pyo.Constraint(expr=m.top >= 0.3 * m.q[0] + peak)
    m.least = pyo.Objective(expr=m.top)
    assert pyo.SolverFactory("semi_infinite").solve(m, certify=True).solver.certified
    assert m.top.value == pytest.approx(1.063, abs=1e-5)
