"""`semi_infinite` on models that are not linear in their variables."""

import math
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
import samples
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock

from superhedge.errors import InputError, SolverError
from superhedge.modeling import ConicBlock, InfiniteParam, PSDCone, SecondOrderCone
from superhedge.modeling.nlp.greybox import ArrayGreyBox

TFI1 = 5.3346873


def solve(model, **keywords):
    return pyo.SolverFactory("semi_infinite").solve(model, **keywords)


def model(start, cost, rows, bounds=(0, 1), sense=pyo.minimize):
    """Each of `rows(x, t, library)` must not be negative."""
    m = pyo.ConcreteModel()
    m.t = InfiniteParam(bounds=bounds)
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    m.rows = pyo.ConstraintList()
    for row in rows(m.x, m.t, pyo):
        m.rows.add(row >= 0)
    m.cost = pyo.Objective(expr=cost(m.x), sense=sense)
    return m


def values(m):
    return [x.value for x in m.x.values()]


def squares(x):
    return sum(x[k] ** 2 for k in x)


def tfi1(x, t, lib):
    return [2 * lib.sin(4 * t) - x[0] - x[1] * lib.exp(x[2] * t) - lib.exp(2 * t)]


def tfi3(x, t, _):
    return [x[0] + x[1] * t + x[2] * t**2 - 1 / (1 + t**2)]


def watson2(x, t, _):
    return [x[0] * t**2 + x[1] ** 2 - x[1] - (1 - x[0] ** 2 * t**2) ** 2]


def oet(x, t, lib):
    n = len(x) // 2
    miss = 1 / (1 + t) - sum(x[1 + k] * lib.exp(x[1 + n + k] * t) for k in range(n))
    return [x[0] - miss, x[0] + miss]


# The start, the cost, the rows, the range and the optimum. Those of TFI1 and TFI3 are CUTEst's, and
# that of Watson2 is EAGO's. The others are from SciPy's SLSQP, checked at a million points.
PROBLEMS = {
    "TFI1": ([1, 1, 1], squares, tfi1, (0, 1), TFI1),
    "TFI3": ([1, 0.5, 0], lambda x: sum(pyo.exp(x[k]) for k in x), tfi3, (0, 1), 4.3011838),
    "Watson2": (
        [-1, -1],
        lambda x: x[0] ** 2 / 3 + x[0] / 2 + x[1] ** 2,
        watson2,
        (0, 1),
        0.194466,
    ),
    "OET2": ([1, 1, 0], lambda x: x[0], oet, (-0.5, 0.5), 0.08715965),
    "OET6": ([1, 0.1, 0.9, -3, -0.5], lambda x: x[0], oet, (-0.5, 0.5), 0.002069774),
    "OET7": ([1, 0.01, 0.3, 0.7, -6, -2, -0.4], lambda x: x[0], oet, (-0.5, 0.5), 4.4457e-5),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_published_problem_reaches_its_value(name):
    start, cost, rows, bounds, optimum = PROBLEMS[name]
    results = solve(m := model(start, cost, rows, bounds))
    assert pyo.check_optimal_termination(results)
    assert (results.solver.master, results.solver.optimum) == ("ipopt", "local")
    assert m.cost() == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert np.min(rows(values(m), np.linspace(*bounds, 200_001), np)) > -1e-7


def test_a_local_optimum_is_proved_feasible_and_has_its_multiplier():
    m = model([1, 1, 1], squares, tfi1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(m, certify=True)
    assert results.solver.certificate == "proved" and results.solver.slack_bound >= -2e-7
    ((_, t, multiplier),) = results.binding.values
    # The cost's slope in x[0] is balanced by the constraint alone.
    assert (t, multiplier) == pytest.approx((1, -2 * m.x[0].value), abs=1e-5)
    assert m.dual[m.rows[1]] == pytest.approx(multiplier, abs=1e-5)


def test_the_model_is_left_as_it_was():
    m = model([1, 1, 1], squares, tfi1)
    before = [x.name for x in m.component_data_objects(active=True)]
    results = solve(m, load_solutions=False)
    assert [x.name for x in m.component_data_objects(active=True)] == before
    assert values(m) == [1, 1, 1]
    m.solutions.load_from(results)
    assert m.cost() == pytest.approx(TFI1, abs=1e-6)


def test_a_maximum_with_finite_constraints_and_their_duals():
    """The largest rectangle under the line x + y = 2, of which one side is at most a half."""
    m = model(
        [0.1, 0.1],
        lambda x: x[0] * x[1],
        lambda x, t, lib: [2 - (x[0] + x[1]) * lib.sin(t)],
        (0, 3),
        pyo.maximize,
    )
    m.narrow = pyo.Constraint(expr=(0, m.x[0], 0.5))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(m)
    assert values(m) == pytest.approx([0.5, 1.5], abs=1e-6)
    assert m.dual[m.narrow] == pytest.approx(1, abs=1e-5)
    assert list(results.binding.multiplier) == pytest.approx([0.5], abs=1e-5)


def test_a_local_master_does_not_prove_infeasibility():
    """It is feasible for x <= -3, but the start lies in a dip of the violation."""
    m = model([1], squares, lambda x, t, _: [3 * x[0] - x[0] ** 3 - 17 - t**2])
    results = solve(m)
    assert str(results.solver.termination_condition) == "solverFailure"
    assert "does not prove" in results.solver.termination_message and values(m) == [1]
    m.x[0] = -5
    solve(m)
    assert values(m) == pytest.approx([-3], abs=1e-6)


def test_a_global_solver_finds_what_a_local_one_misses():
    pytest.importorskip("pyscipopt")
    _, cost, rows, _, optimum = PROBLEMS["Watson2"]
    m = model([1, 2], cost, rows)
    for x in m.x.values():
        x.bounds = -5, 5
    assert solve(m, solver="scip", tolerance=1e-6).solver.optimum == "global"
    assert m.cost() == pytest.approx(optimum, abs=1e-5)


def test_a_first_master_that_runs_away():
    def rows(x, t, lib):
        return [6 - (2 * lib.exp(-((200 * (t - 0.3137)) ** 2)) - 1) * x[0] - lib.cos(x[1]) ** 2]

    m = model([0, 0], lambda x: -x[0], rows)
    m.x[1].bounds = -1, 0
    assert pyo.check_optimal_termination(solve(m))
    assert m.x[0].value == pytest.approx(6 - math.cos(m.x[1].value) ** 2, abs=1e-6)


def test_an_unbounded_model_is_not_called_optimal():
    m = model([0, 1], lambda x: x[0], lambda x, t, lib: [lib.exp(x[1] * t) - x[0] * t**2])
    assert str(solve(m).solver.termination_condition) == "unbounded"


def test_a_spike_that_moves_with_the_variables():
    def rows(x, t, lib):
        return [x[0] - lib.exp(-(((t - x[1]) / 1e-5) ** 2))]

    m = model([2, 0.31371], lambda x: x[0], rows)
    m.place = pyo.Constraint(expr=m.x[1] == 0.31371)
    m.x[0].setlb(-1)
    solve(m)
    assert m.x[0].value == pytest.approx(1, abs=1e-6)


def test_a_constraint_that_has_no_value_counts_as_violated():
    def rows(x, t, lib):
        return [lib.log(x[0] - lib.exp(-((300 * (t - 0.3137)) ** 2))) + 3]

    m = model([3], lambda x: x[0], rows)
    solve(m)
    assert m.x[0].value == pytest.approx(1 + math.exp(-3), abs=1e-6)


def test_the_proof_finds_a_peak_that_the_search_misses():
    """The two windows overlap away from the centre of either."""
    m = model([0], lambda x: x[0], lambda x, t, lib: [x[0] - 0.3 * t**2])
    windows = [pyo.exp(-(((m.t - centre) / 1e-4) ** 2)) for centre in (0.2, 0.2008)]
    m.rows.add(m.x[0] >= math.exp(32) * windows[0] * windows[1])
    results = solve(m, certify=True)
    assert m.x[0].value == pytest.approx(1, abs=1e-6) and results.solver.certificate == "proved"


def test_a_proof_without_time_is_not_certified():
    start, cost, rows, bounds, _ = PROBLEMS["OET2"]
    report = solve(model(start, cost, rows, bounds), certify=True, certify_seconds=0).solver
    assert (report.certificate, report.certified) == ("not certified", False)
    assert str(report.termination_condition) == "other" and report.slack_bound < -2e-7


def circle(t, lib):
    return 1 + 2 * lib.cos(t), lib.sin(t)


@pytest.mark.parametrize("solver", [None, "ipopt"])
@pytest.mark.parametrize(
    ("size", "optimum"),
    [
        (lambda a, b: abs(a), 2),
        (lambda a, b: abs(a) + 2 * abs(b), 8**0.5),
        (lambda a, b: a**2 + b**2, 4),
        (lambda a, b: pyo.sqrt(a**2 + b**2), 2),
        (lambda a, b: a * a + a * b + b * b, 2.5 + 13**0.5 / 2),
    ],
)
def test_convex_terms_stay_conic(size, optimum, solver):
    """Each set is symmetric about (1, 0), so that is its best centre."""

    def rows(x, t, lib):
        a, b = circle(t, lib)
        return [x[2] - size(x[0] - a, x[1] - b)]

    m = model([0, 0, 0], lambda x: x[2], rows, (0, 7))
    report = solve(m, solver=solver, certify=True).solver
    assert (report.master, report.optimum) == (solver or "clarabel", "global")
    assert m.cost() == pytest.approx(optimum, abs=1e-6) and report.certificate == "proved"


def test_a_square_whose_weight_changes_sign_is_not_conic():
    m = model([1], lambda x: -x[0], lambda x, t, lib: [1 - lib.cos(t) * x[0] ** 2], (0, 3))
    assert solve(m).solver.optimum == "local" and m.x[0].value == pytest.approx(1, abs=1e-6)
    m = model([1], lambda x: -x[0], lambda x, t, lib: [1 - lib.exp(t) * x[0] ** 2], (0, 2))
    assert solve(m).solver.optimum == "global"
    assert m.x[0].value == pytest.approx(1 / math.e, abs=1e-6)


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_absolute_values_in_the_objective_and_in_a_finite_constraint(solver):
    m = model(
        [0, 0],
        lambda x: abs(x[0]) + 3 * abs(x[1]),
        lambda x, t, lib: [x[0] - x[1] - 2 * lib.sin(t)],
        (0, 3),
    )
    m.small = pyo.Constraint(expr=abs(m.x[0]) <= 0.5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m, solver=solver).solver.optimum == "global"
    assert values(m) == pytest.approx([0.5, -1.5], abs=1e-6)
    assert m.dual[m.small] == pytest.approx(-2, abs=1e-5)


def test_a_fit_in_one_absolute_value():
    m = model([1, 1, 0], lambda x: x[0], lambda *_: [], (-0.5, 0.5))
    m.rows.add(abs(1 / (1 + m.t) - m.x[1] * pyo.exp(m.x[2] * m.t)) <= m.x[0])
    assert len(solve(m).binding) == 3 and m.cost() == pytest.approx(0.08715965, abs=1e-7)


def test_a_cone_with_nonlinear_entries():
    m = model([1, 1], lambda x: x[0], lambda *_: [], (0, 7))
    a, b = circle(m.t, pyo)
    m.ball = ConicBlock(expr=SecondOrderCone(m.x[0], [pyo.exp(m.x[1]) - a, b]))
    solve(m)
    assert values(m) == pytest.approx([2, 0], abs=1e-6)


def growth(points):
    """exp(rate * t), from rows of the rate and t."""
    with np.errstate(over="ignore"):  # Ipopt may try a long step.
        found = np.exp(points.prod(axis=1, keepdims=True))
    return found, (found * points[:, ::-1])[:, None]


def tfi1_with(term):
    m = model([1, 1, 1], squares, lambda *_: [])
    m.rows.add(m.x[0] + m.x[1] * term(m) + pyo.exp(2 * m.t) <= 2 * pyo.sin(4 * m.t))
    return m


def by_grey_box(m):
    m.box = ExternalGreyBoxBlock()
    m.box.set_external_model(ArrayGreyBox(["rate", "t"], ["y"], growth), inputs=[m.x[2], m.t])
    return m.box.outputs["y"]


def by_callback(m):
    m.growth = pyo.ExternalFunction(lambda z: math.exp(z))
    return m.growth(m.x[2] * m.t)


@pytest.mark.parametrize("term", [by_grey_box, by_callback])
def test_code_that_is_given_the_parameter(term):
    results = solve(m := tfi1_with(term), certify=True)
    assert m.cost() == pytest.approx(TFI1, abs=1e-6)
    assert results.solver.certificate == "estimated"


def test_a_callback_as_a_coefficient_leaves_the_master_conic():
    m = model([0], lambda x: -x[0], lambda *_: [], (0, 3))
    m.wave = pyo.ExternalFunction(math.sin)
    m.rows.add(m.wave(m.t) * m.x[0] <= 2)
    assert solve(m).solver.master == "clarabel" and m.x[0].value == pytest.approx(2, abs=1e-6)


def test_a_grey_box_of_the_variables_alone():
    m = model([1, 1], squares, lambda *_: [], (0, 3))
    m.box = ExternalGreyBoxBlock()
    m.box.set_external_model(ArrayGreyBox(["a", "b"], ["y"], growth), inputs=list(m.x.values()))
    m.rows.add(m.box.outputs["y"] >= math.exp(4) * pyo.sin(m.t))
    solve(m)
    assert values(m) == pytest.approx([2, 2], abs=1e-6)


def closed_loop(gain, stiffness, damping):
    """A spring behind a lagging motor. Only its position and the motor's force are measured."""
    return np.array([[0, 1, 0], [-stiffness, -damping, 1], [gain[0], 0, gain[1] - 1]])


def test_a_controller_that_is_robust_over_a_range_of_plants():
    m = pyo.ConcreteModel()
    m.k, m.c = InfiniteParam(bounds=(-0.5, 0.5)), InfiniteParam(bounds=(0, 3))
    m.gain = pyo.Var([0, 1], bounds=(-10, 10), initialize=0)
    m.p = pyo.Var(range(3), range(3), initialize=lambda _, i, j: float(i == j))
    m.rate = pyo.Var(initialize=-2)
    P = np.array([[m.p[min(i, j), max(i, j)] for j in range(3)] for i in range(3)])
    F = closed_loop(m.gain, m.k, 2 - pyo.sin(m.c))
    m.decay = ConicBlock(expr=PSDCone((-(F.T @ P + P @ F) - 2 * m.rate * P).tolist()))
    m.above = ConicBlock(expr=PSDCone((P - np.eye(3)).tolist()))
    m.below = ConicBlock(expr=PSDCone((100 * np.eye(3) - P).tolist()))
    m.fastest = pyo.Objective(expr=m.rate, sense=pyo.maximize)
    report = solve(m).solver
    assert (report.master, report.optimum) == ("nsdp", "local")

    def slowest(gain):
        plants = [(k, c) for k in np.linspace(-0.5, 0.5, 81) for c in np.linspace(1, 2, 81)]
        return np.linalg.eigvals([closed_loop(gain, *plant) for plant in plants]).real.max()

    assert slowest([0, 0]) > 0.3 and m.rate.value > 0.1
    assert slowest([x.value for x in m.gain.values()]) <= -m.rate.value + 1e-7
    assert np.linalg.eigvalsh(m.above.dual).min() > -1e-9


def test_a_solver_that_cannot_take_the_model_says_which_can():
    with pytest.raises(InputError, match=r"rows\[1\] is not conic .* Leave out `solver`"):
        solve(model([1, 1, 1], squares, tfi1), solver="clarabel")
    m = model([1, 1, 1], squares, tfi1)
    m.matrix = ConicBlock(expr=PSDCone([[m.x[0], 1], [1, m.x[1]]]))
    with pytest.raises(SolverError, match="semidefinite cone matrix; use nsdp"):
        solve(m, solver="ipopt")


def test_the_example():
    m = runpy.run_path(samples.ROOT / "models/examples/infinite/exponential_fit.py")["m"]
    assert m.error.value == pytest.approx(0.002069774, abs=1e-7)


def test_a_rational_fit_stays_near_its_start():
    """Poles lie between the first cuts in other directions. The best fit binds at six points."""

    def rows(x, t, lib):
        ratio = (x[0] + x[1] * t + x[2] * t**2) / (1 + x[3] * t + x[4] * t**2)
        return [x[5] - abs(lib.exp(t) - ratio)]

    results = solve(m := model([1, 1, 0, 0, 0, 1], lambda x: x[5], rows, (-1, 1)))
    assert m.cost() == pytest.approx(8.69e-5, abs=1e-7) and len(results.binding) == 6


def test_squares_that_are_too_large_for_their_cone():
    def rows(x, t, lib):
        return [x[2] - (x[0] - 100 * lib.cos(t)) ** 2 - (x[1] - 50 * lib.sin(t)) ** 2]

    report = solve(m := model([0, 0, 0], lambda x: x[2], rows, (0, 7))).solver
    assert m.cost() == pytest.approx(1e4, abs=1e-6) and report.optimum == "global"
    assert "ipopt took over from clarabel" in report.termination_message


def test_an_integer_variable_is_named():
    m = model([1, 1, 1], squares, tfi1)
    m.x[2].domain = pyo.Integers
    with pytest.raises(SolverError, match=r"integer variables such as x\[2\]; scip can"):
        solve(m)
