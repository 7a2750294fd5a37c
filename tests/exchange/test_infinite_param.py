"""`SolverFactory("semi_infinite")` against closed forms, published optima and other methods."""

import math
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
import samples
from scipy import signal

from superhedge.errors import InputError, SolverError
from superhedge.modeling import ConicBlock, InfiniteParam, PSDCone, SecondOrderCone

EXAMPLES = samples.ROOT / "models" / "examples" / "infinite"


def solve(model, **keywords):
    return pyo.SolverFactory("semi_infinite").solve(model, **keywords)


def ending(model, **keywords):
    return str(solve(model, **keywords).solver.termination_condition)


def chebyshev(n):
    m = pyo.ConcreteModel()
    m.q, m.c, m.e = InfiniteParam(bounds=(-1, 1)), pyo.Var(range(n)), pyo.Var()
    miss = sum(m.c[k] * m.q**k for k in range(n)) - m.q**n
    m.above, m.below = pyo.Constraint(expr=miss <= m.e), pyo.Constraint(expr=miss >= -m.e)
    m.least = pyo.Objective(expr=m.e)
    return m


def plane(rule, bounds=(0, 1), cost=lambda m: m.x):
    m = pyo.ConcreteModel()
    m.q, m.x, m.y = InfiniteParam(bounds=bounds), pyo.Var(), pyo.Var()
    m.rule, m.cost = pyo.Constraint(rule=rule), pyo.Objective(rule=cost)
    return m


@pytest.mark.parametrize("n", [3, 6, 9])
def test_chebyshev_approximation_binds_at_the_extrema_of_his_polynomial(n):
    results = solve(m := chebyshev(n), certify=True, tolerance=1e-9)
    assert pyo.check_optimal_termination(results)
    assert m.e.value == pytest.approx(2.0 ** (1 - n), abs=1e-8)
    assert results.solver.certified and -1e-8 < results.solver.slack_bound <= 1e-9
    binding = results.binding.sort_values("q")
    assert list(binding.q) == pytest.approx(-np.cos(np.arange(n + 1) * np.pi / n), abs=1e-3)
    assert list(binding.multiplier) == pytest.approx(np.r_[0.5, [1] * (n - 1), 0.5] / n, abs=1e-3)
    assert list(binding.constraint)[::-1] == (["below", "above"] * n)[: n + 1]


@pytest.mark.parametrize("solver", ["scs", "highs", "scip", "gurobi", "cplex"])
def test_any_solver_is_the_masters(solver):
    pytest.importorskip(
        {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}.get(solver, solver)
    )
    assert ending(m := chebyshev(4), solver=solver, tolerance=1e-6) == "optimal"
    assert m.e.value == pytest.approx(0.125, abs=2e-6)


def test_the_filter_is_that_of_parks_and_mcclellan():
    m = runpy.run_path(EXAMPLES / "lowpass.py")["m"]
    taps = signal.remez(31, [0, 0.2, 0.25, 0.5], [1, 0], grid_density=512)
    assert [x.value for x in m.a.values()] == pytest.approx([taps[15], *2 * taps[16:]], abs=2e-6)


def test_the_lyapunov_matrix_is_that_of_the_corners():
    """The matrix is affine in both parameters, so the four corners imply the box."""
    m = runpy.run_path(EXAMPLES / "lyapunov.py")["m"]
    corners = pyo.ConcreteModel()
    corners.p = p = pyo.Var(range(3))
    square = np.array([[p[0], p[1]], [p[1], p[2]]])

    def decay(_, k, c):
        a = np.array([[0, 1], [-k, -c]])
        return PSDCone((-(a.T @ square + square @ a) - np.eye(2)).tolist())

    corners.decay = ConicBlock([1, 1.5], [0.8, 1.2], rule=decay)
    corners.trace = pyo.Objective(expr=p[0] + p[2])
    pyo.SolverFactory("clarabel").solve(corners)
    assert m.trace() == pytest.approx(corners.trace(), abs=1e-6)


def test_a_matrix_whose_worst_point_is_inside_its_range():
    """The larger eigenvalue of [[cos q, 2 sin q], [2 sin q, -cos q]] peaks at 2, at q = pi/2."""
    m = pyo.ConcreteModel()
    m.q, m.x = InfiniteParam(bounds=(0.3, 2.9)), pyo.Var()
    c, s = pyo.cos(m.q), 2 * pyo.sin(m.q)
    m.top, m.least = (
        ConicBlock(expr=PSDCone([[m.x - c, -s], [-s, m.x + c]])),
        pyo.Objective(expr=m.x),
    )
    results = solve(m, certify=True)
    assert m.x.value == pytest.approx(2, abs=1e-6) and results.solver.certified
    ((_, q, multiplier),) = results.binding.values
    assert (q, multiplier) == pytest.approx((math.pi / 2, 1), abs=1e-3)


def test_tfi2_of_cutest():
    """Tanaka, Fukushima and Ibaraki, EJOR 36 (1988). CUTEst gives the optimum on 101 points."""

    def above_tangent(m, t):
        return m.x[0] + m.x[1] * t + m.x[2] * t**2 >= pyo.tan(t)

    def model():
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3))
        m.area = pyo.Objective(expr=m.x[0] + m.x[1] / 2 + m.x[2] / 3)
        return m

    grid, whole = model(), model()
    grid.above = pyo.Constraint(np.linspace(0, 1, 101).tolist(), rule=above_tangent)
    whole.t = InfiniteParam(bounds=(0, 1))
    whole.above = pyo.Constraint(expr=above_tangent(whole, whole.t))
    solve(grid), solve(whole, tolerance=1e-9)
    assert grid.area() == pytest.approx(0.64903110696, abs=1e-7)
    # On the continuum it is Radau's rule, which is exact for a quadratic.
    assert whole.area() == pytest.approx(0.75 * math.tan(1 / 3) + 0.25 * math.tan(1), abs=1e-7)


def test_an_abstract_model_with_indexed_cones_and_parameters():
    """The least ball around an ellipse has its long half-axis as radius."""
    m = pyo.AbstractModel()
    m.I = pyo.Set()
    m.axis, m.angle = pyo.Param(m.I), InfiniteParam(m.I, bounds=lambda m, i: (0, 7 + m.axis[i]))
    m.centre, m.radius = pyo.Var(m.I, [0, 1]), pyo.Var(m.I)

    def inside(m, i):
        point = 1 + m.axis[i] * pyo.cos(m.angle[i]), pyo.sin(m.angle[i]) - 2
        return SecondOrderCone(m.radius[i], [x - m.centre[i, k] for k, x in enumerate(point)])

    m.inside = ConicBlock(m.I, rule=inside)
    m.least = pyo.Objective(rule=lambda m: sum(m.radius.values()))
    with pytest.raises(SolverError, match="abstract"):
        solve(m)
    m = m.create_instance({None: {"I": {None: ["a", "b"]}, "axis": {"a": 3, "b": 0.5}}})
    results = solve(m, certify=True)
    assert [x.value for x in m.radius.values()] == pytest.approx([3, 1], abs=1e-6)
    assert m.centre["a", 0].value == pytest.approx(1, abs=1e-5) and results.solver.certified
    assert dict(results.binding.groupby("constraint").multiplier.sum()) == pytest.approx(
        {"inside[a]": 1, "inside[b]": 1}, abs=1e-4
    )


def test_a_sphere_from_two_parameters_with_a_range_and_a_maximum():
    m = pyo.ConcreteModel()
    m.a, m.b = InfiniteParam(bounds=(0, 7)), InfiniteParam(bounds=(0, math.pi / 2))
    m.x = pyo.Var(range(3))
    normal = pyo.cos(m.a) * pyo.sin(m.b), pyo.sin(m.a) * pyo.sin(m.b), pyo.cos(m.b)
    m.ball = pyo.Constraint(expr=(-1, sum(n * m.x[k] for k, n in enumerate(normal)), 1))
    m.far = pyo.Objective(expr=m.x[0] + 2 * m.x[1] - 2 * m.x[2], sense=pyo.maximize)
    assert ending(m) == "optimal" and m.far() == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize(
    ("spike", "height"),
    [
        (lambda z: pyo.exp(-(z**2)), 1),
        (lambda z: 1 / (1 + z**4), 1),
        (lambda z: pyo.tanh(z) - pyo.tanh(z - 2), 2 * math.tanh(1)),
    ],
)
@pytest.mark.parametrize("width", [1e-4, 1e-6])
def test_a_spike_between_grid_points(spike, height, width):
    m = plane(lambda m: m.x >= spike((m.q - 0.31371) / width))
    solve(m, certify=True, certify_seconds=5)
    assert m.x.value == pytest.approx(height, abs=1e-6)


def test_a_spike_in_two_parameters():
    m = plane(lambda m: m.x >= m.q / 2)
    m.r = InfiniteParam(bounds=(-3, 2))
    distance = (m.q - 0.31371) ** 2 + (m.r - 0.7712) ** 2
    m.spike = pyo.Constraint(expr=m.x >= pyo.exp(-1e8 * distance))
    assert ending(m) == "optimal" and m.x.value == pytest.approx(1, abs=1e-6)


def test_a_coefficient_that_vanishes_but_for_rounding():
    m = plane(lambda m: m.x * pyo.cos(m.q) <= 1, (0, math.pi / 2), cost=lambda m: -m.x)
    assert ending(m) == "optimal" and m.x.value == pytest.approx(1, abs=1e-6)


def test_a_first_master_that_is_unbounded(capsys):
    """Only a narrow band of q bounds x."""
    m = plane(
        lambda m: (2 * pyo.exp(-((200 * (m.q - 0.3137)) ** 2)) - 1) * m.x <= 5, cost=lambda m: -m.x
    )
    assert ending(m, tee=True) == "optimal" and m.x.value == pytest.approx(5, abs=1e-5)
    assert "objective unbounded" in capsys.readouterr().out


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lambda m: m.x * m.q + m.y <= 1, "unbounded"),
        (lambda m: (m.q**2, m.x + m.y * m.q, m.q**2 + 0.2), "infeasible"),
        (
            lambda m: m.y * (m.q - 0.3137) ** 2 >= 2 * pyo.exp(-((200 * (m.q - 0.3137)) ** 2)) - 1,
            "infeasible",
        ),
    ],
)
def test_a_problem_without_an_optimum_says_so(rule, expected, solver):
    pytest.importorskip("highspy")
    m = plane(rule)
    m.y.setub(10)
    assert ending(m, solver=solver) == expected and m.x.value is None


def test_the_model_is_left_as_it_was(capsys):
    m = chebyshev(3)
    m.pprint()
    before = capsys.readouterr().out
    results = solve(m, load_solutions=False)
    assert ending(m, timelimit=1e-9) == "maxTimeLimit"
    assert ending(m, max_iterations=1, tolerance=1e-12) == "maxIterations"
    m.pprint()
    assert capsys.readouterr().out == before
    m.solutions.load_from(results)
    assert m.e.value == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: plane(lambda m: m.x >= pyo.Expr_if(m.q <= 0.5, m.q, 0)), "rule branches on a"),
        (
            lambda: plane(lambda m: pyo.Expr_if(m.q >= 0.5, m.x, 2 * m.x) >= m.q),
            "rule branches on a parameter",
        ),
        (
            lambda: plane(lambda m: pyo.Expr_if(m.y >= m.q, m.x, 2 * m.x) >= m.q),
            "rule is not conic in the variables",
        ),
        (lambda: plane(lambda m: m.x == m.q), "rule is an equality for every q"),
        (
            lambda: plane(lambda m: m.x >= m.q, cost=lambda m: m.x * m.q),
            "objective cost holds .* q",
        ),
        (lambda: plane(lambda m: m.x >= m.q, bounds=None), "q needs finite bounds"),
        (lambda: plane(lambda m: m.x >= m.q, bounds=(0, math.inf)), "q needs finite bounds"),
        (lambda: plane(lambda m: m.x >= pyo.log(m.q)), "rule is not a finite number at q = 0"),
    ],
)
def test_an_error_names_the_component(model, words):
    with pytest.raises(InputError, match=words):
        solve(model())


def with_values(way):
    """The cubic nearest to q^4, where q has been given a value."""
    m = pyo.AbstractModel()
    declared = {"initialize": 0.5, "default": 0.5, "rule": lambda m, i: 0.5}
    m.q = InfiniteParam([0], bounds=(-1, 1), **{k: x for k, x in declared.items() if k == way})
    m.c, m.e = pyo.Var(range(4)), pyo.Var()
    m.miss = pyo.Expression(rule=lambda m: sum(m.c[k] * m.q[0] ** k for k in m.c) - m.q[0] ** 4)
    m.within = pyo.Constraint([1, -1], rule=lambda m, sign: sign * m.miss <= m.e)
    m.least = pyo.Objective(rule=lambda m: m.e)
    m = m.create_instance({None: {"q": {0: 0.5}} if way == "data" else {}})
    if way == "assignment":
        m.q[0] = 0.5
    if way == "store_values":
        m.q.store_values(0.5)
    return m


@pytest.mark.parametrize(
    "way", ["initialize", "default", "rule", "data", "assignment", "store_values"]
)
def test_a_value_is_ignored_and_kept(way):
    m = with_values(way)
    assert solve(m, certify=True).solver.certified
    assert m.e.value == pytest.approx(0.125, abs=1e-6)
    assert m.q[0].value == 0.5


def test_a_value_that_was_set_between_two_solves():
    m = chebyshev(4)
    solve(m)
    m.q.set_value(0.3)
    solve(m)
    assert m.e.value == pytest.approx(0.125, abs=1e-6)


def test_a_matrix_that_is_symmetric_only_at_the_value():
    m = plane(lambda m: m.x >= m.q)
    m.q.set_value(1)
    m.lmi = ConicBlock(expr=PSDCone([[m.x, m.q], [1, m.x]]))
    with pytest.raises(InputError, match="lmi must be symmetric"):
        solve(m)
    assert m.q.value == 1


def up_to(end):
    m = pyo.ConcreteModel()
    m.x, m.width = pyo.Var(), pyo.Var(initialize=1)
    m.limit = pyo.Param(initialize=1, mutable=True)
    m.other = InfiniteParam(bounds=(1, 2), initialize=1)
    m.twice = pyo.Expression(expr=2 * m.width)
    m.q = InfiniteParam(bounds=lambda m: (0, end(m)))
    m.above, m.least = pyo.Constraint(expr=m.x >= m.q), pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize(
    ("end", "words"),
    [
        (lambda m: m.width, "variable width"),
        (lambda m: m.limit + m.twice, "variable width"),
        (lambda m: m.x, "variable x"),
        (lambda m: m.other, "InfiniteParam other"),
    ],
)
def test_bounds_that_are_not_constants_are_refused(end, words):
    with pytest.raises(InputError, match=f"the bounds of q hold the {words}"):
        solve(up_to(end))


def test_bounds_are_read_at_each_solve():
    m = up_to(lambda m: m.limit + m.width)
    m.width.fix(1)
    for limit in (1, 3):
        m.limit = limit
        solve(m)
        assert m.x.value == pytest.approx(limit + 1, abs=1e-6)


@pytest.mark.parametrize("name", ["ipopt", "greybox_ipopt"])
def test_ipopt_needs_no_program(name):
    report = solve(m := chebyshev(4), solver=name).solver
    assert m.e.value == pytest.approx(0.125, abs=1e-6)
    assert (report.master, report.optimum) == (name, "global")


def test_equal_entries_that_are_not_affine():
    m = plane(lambda m: m.x >= m.q)
    m.lmi = ConicBlock(expr=PSDCone([[m.x, m.x * m.y], [m.y * m.x, 1]]))
    with pytest.raises(SolverError, match="lmi: a cone takes affine entries"):
        solve(m, solver="clarabel")
