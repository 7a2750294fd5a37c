"""`SolverFactory("nsdp")`: its answers, its duals, and the truth of its statuses."""

import runpy

import nonlinear_sdps
import numpy as np
import pyomo.environ as pyo
import pytest
import samples
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.opt import TerminationCondition as Stop
from scipy import linalg, optimize

from superhedge.errors import InputError, SolverError
from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.nlp.greybox import ArrayGreyBox

CORRELATION = samples.ROOT.parent / "shared" / "problems" / "correlation.csv"
both_methods = pytest.mark.parametrize("method", ["barrier", "factor"])


def solve(model, **keywords):
    return pyo.SolverFactory("nsdp").solve(model, **keywords)


def optimum(model, **keywords):
    results = solve(model, **keywords)
    assert results.solver.termination_condition == Stop.locallyOptimal
    return pyo.value(model.cost)


def plane(x=0.0, y=0.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=x)
    m.y = pyo.Var(initialize=y)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize(
    ("build", "method", "value"),
    [
        (nonlinear_sdps.regulator, "barrier", 5.461538),
        (nonlinear_sdps.regulator, "factor", 5.461538),
        (nonlinear_sdps.bilinear, "barrier", -0.956532),
        (nonlinear_sdps.bilinear, "factor", -0.956532),
        (nonlinear_sdps.rosen_suzuki, "barrier", -44),
        (nonlinear_sdps.rosen_suzuki, "factor", -44),
    ],
)
def test_known_optima_are_reached(build, method, value):
    assert optimum(build(), method=method) == pytest.approx(value, abs=1e-6)


@both_methods
@pytest.mark.skipif(not CORRELATION.exists(), reason="correlation.csv is not beside the clone")
def test_the_nearest_correlation_matrix(method):
    m = nonlinear_sdps.correlation(np.loadtxt(CORRELATION, delimiter=","))
    assert optimum(m, method=method) == pytest.approx(0.309499, abs=1e-6)
    assert m.zeta.value == pytest.approx(3.48864, abs=1e-5)


def test_the_example_finds_the_gain_that_a_search_on_the_true_cost_finds():
    example = runpy.run_path(samples.ROOT / "models/examples/infinite/output_feedback.py")
    a, b, c, m = (example[name] for name in ("A", "B", "C", "m"))

    def cost(gain):
        force = gain[None] @ c
        return linalg.solve_continuous_lyapunov(
            (a + b @ force).T, -np.eye(4) - force.T @ force
        ).trace()

    best = optimize.minimize(cost, [0.0, -1.0])
    assert m.cost() == pytest.approx(best.fun, rel=1e-6)
    assert [gain.value for gain in m.k.values()] == pytest.approx(best.x, abs=1e-4)
    assert example["results"].history[0]["phase"] == 1


def convex(sense):
    m = plane()
    m.z = pyo.Var(bounds=(0.5, 3))
    m.t = pyo.Var()
    m.u = pyo.Var()
    m.cost = pyo.Objective(expr=sense * (m.t + 2 * m.u + 3 * m.z + m.x), sense=sense)
    m.line = pyo.Constraint(expr=m.x + 2 * m.y == 3)
    m.range = pyo.Constraint(expr=(-5, m.y - m.z, 0.25))
    m.norm = ConicBlock(expr=SecondOrderCone(m.t, [m.x, m.y - 4]))
    m.matrix = ConicBlock([1, 2], rule=lambda m, k: PSDCone([[m.u, k * m.x], [k * m.x, m.u + m.z]]))
    return m


@both_methods
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_convex_model_gets_clarabels_solution_and_duals(method, sense):
    ours, theirs = convex(sense), convex(sense)
    for m in (ours, theirs):
        m.z.setub(0.6)
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-12)
    pyo.SolverFactory("clarabel").solve(theirs, options=tight)
    assert optimum(ours, method=method) == pytest.approx(theirs.cost(), abs=1e-5)

    def duals(m):
        cones = [m.norm.dual, m.matrix[1].dual.ravel(), m.matrix[2].dual.ravel()]
        return np.concatenate([[m.dual[m.line], m.dual[m.range], m.rc[m.z]], *cones])

    assert abs(duals(theirs)[:3]).min() > 0.1
    assert duals(ours) == pytest.approx(duals(theirs), abs=1e-4)


def test_a_dual_matrix_prices_a_change_of_a_nonlinear_cone():
    m, moved = nonlinear_sdps.bilinear(), nonlinear_sdps.bilinear()
    moved.matrix[None].cone.lower[2, 1] += 1e-3
    gain = optimum(m) - optimum(moved)
    assert gain == pytest.approx(2e-3 * m.matrix.dual[2, 1], rel=1e-2)


@both_methods
def test_a_second_order_cone_may_be_nonlinear(method):
    m = plane(2.0, 2.0)
    m.cost = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    m.ball = ConicBlock(expr=SecondOrderCone(1, [m.x**2, m.y**2]))
    assert optimum(m, method=method) == pytest.approx(2 * 0.5**0.25, abs=1e-6)


@both_methods
def test_a_grey_box_without_a_hessian_is_asked_only_within_its_bounds(method):
    def root(points):
        assert 0 <= points[0, 0] <= 4
        return np.sqrt(points), 0.5 / np.sqrt(points)[:, :, None]

    m = plane(1.0, 3.0)
    m.x.bounds = 0, 4
    m.box = ExternalGreyBoxBlock()
    m.box.set_external_model(ArrayGreyBox(["x"], ["root"], root), inputs=[m.x])
    m.matrix = ConicBlock(expr=PSDCone([[m.box.outputs["root"], 1], [1, m.y]]))
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    assert optimum(m, method=method) == pytest.approx(3, abs=1e-6)
    assert abs(*m.dual[m.box].values()) == pytest.approx(2, abs=1e-4)


def test_a_saddle_is_left():
    m = plane()
    m.cost = pyo.Objective(expr=m.x * m.y)
    m.disc = ConicBlock(expr=PSDCone([[1 + m.x, m.y], [m.y, 1 - m.x]]))
    assert optimum(m) == pytest.approx(-0.5, abs=1e-6)


def test_a_cone_with_no_interior():
    m = plane(3.0, 3.0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + m.y**2)
    m.flat = ConicBlock(expr=PSDCone({(0, 0): m.x * m.y - 1}, size=2))
    least = optimize.minimize_scalar(lambda x: (x - 2) ** 2 + x**-2, bounds=(1, 3)).fun
    assert optimum(m) == pytest.approx(least, abs=1e-6)


def test_repeated_equalities_and_no_cone():
    m = plane(1.0, 0.0)
    m.cost = pyo.Objective(expr=m.x + m.y)
    m.circle = pyo.Constraint([1, 2], rule=lambda m, k: k * (m.x**2 + m.y**2) == 2 * k)
    assert optimum(m) == pytest.approx(-2, abs=1e-6)


def test_an_equality_is_followed_from_a_vast_objective():
    m = plane(1.0, 30.0)
    m.cost = pyo.Objective(expr=pyo.exp(m.y) + m.x**2)
    m.curve = pyo.Constraint(expr=m.x * m.y == 1)
    least = optimize.minimize_scalar(lambda y: np.exp(y) + y**-2, bounds=(0.1, 3)).fun
    assert optimum(m) == pytest.approx(least, abs=1e-6)


def test_a_model_with_no_objective_gets_a_feasible_point():
    m = plane(-1.0, 0.5)
    m.matrix = ConicBlock(expr=PSDCone([[m.x, 2], [2, m.x * m.y]]))
    assert pyo.check_optimal_termination(solve(m))
    assert m.x.value > 0 and m.x.value**2 * m.y.value >= 4


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_objectives_units_do_not_matter(scale):
    m = nonlinear_sdps.bilinear()
    m.cost.expr *= scale
    assert optimum(m) / scale == pytest.approx(-0.956532, abs=1e-6)


@both_methods
@pytest.mark.parametrize("by", ["cone", "equality"])
def test_no_feasible_point_is_neither_optimal_nor_a_proof(method, by):
    m = plane(1.0, 1.0)
    m.cost = pyo.Objective(expr=m.x)
    m.disc = ConicBlock(expr=PSDCone([[1 - m.x**2, m.y], [m.y, 1]]))
    if by == "cone":
        m.far = ConicBlock(expr=PSDCone([[m.x * m.y - 2]]))
    else:
        m.far = pyo.Constraint(expr=m.x * m.y == 2)
    report = solve(m, method=method).solver
    assert report.termination_condition == Stop.noSolution and report.violation > 0.1
    assert "does not prove" in report.message
    assert (m.x.value, m.y.value, m.disc.dual) == (1, 1, None)


def test_an_objective_that_falls_without_limit():
    m = plane(1.0, 2.0)
    m.cost = pyo.Objective(expr=-m.x)
    m.matrix = ConicBlock(expr=PSDCone([[m.x * m.y, 1], [1, m.y]]))
    assert solve(m).solver.termination_condition == Stop.unbounded
    assert m.x.value == 1


@both_methods
def test_limits(method):
    report = solve(nonlinear_sdps.rosen_suzuki(), method=method, options={"max_iter": 2}).solver
    assert (report.termination_condition, report.iterations) == (Stop.maxIterations, 2)
    report = solve(nonlinear_sdps.rosen_suzuki(), method=method, timelimit=0).solver
    assert report.termination_condition == Stop.maxTimeLimit
    with pytest.raises(SolverError, match="found no optimum"):
        solve(nonlinear_sdps.bilinear(), timelimit=0, raise_exception_on_nonoptimal_result=True)


def test_a_limit_keeps_a_feasible_point():
    m = nonlinear_sdps.regulator()
    start = m.cost()
    results = solve(m, options={"max_iter": 10})
    assert results.solver.termination_condition == Stop.maxIterations
    assert 5.4616 < m.cost() == pytest.approx(results.problem.upper_bound) and m.cost() < start


@both_methods
def test_the_solution_may_be_loaded_later(method):
    m = nonlinear_sdps.bilinear()
    names = [component.name for component in m.component_objects()]
    results = solve(m, method=method, load_solutions=False)
    assert m.t.value == 1 and [component.name for component in m.component_objects()] == names
    m.solutions.load_from(results)
    assert m.t.value == pytest.approx(-0.956532, abs=1e-6)


def test_the_log_has_each_iteration(tmp_path, capfd):
    results = solve(nonlinear_sdps.bilinear(), logfile=tmp_path / "log")
    report, lines = results.solver, (tmp_path / "log").read_text().splitlines()
    assert len(lines) - 2 == len(results.history) == report.iterations
    assert "local optimum" in lines[-1] and not capfd.readouterr().out
    assert 0 < results.history[-1]["complementarity"] == report.complementarity <= 1e-7
    assert report.stationarity <= 1e-7 and report.violation == report.dual_violation == 0


def test_parameters_fixed_variables_and_inactive_cones_are_read_at_each_solve():
    m = plane(1.0, 1.0)
    m.level = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x + m.y)
    m.matrix = ConicBlock(expr=PSDCone([[m.x, m.level], [m.level, m.y]]))
    m.never = ConicBlock(expr=PSDCone([[-1 - m.x**2]]))
    m.never.deactivate()
    assert optimum(m) == pytest.approx(4, abs=1e-6)
    m.level = 3
    m.y.fix(1)
    assert optimum(m) == pytest.approx(10, abs=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "newton"}, "use barrier or factor"),
        ({"options": {"tol": -1}}, "positive number"),
        ({"options": {"max_iter": 1.5}}, "a count"),
        ({"options": {"mu_init": 1}}, "no option mu_init"),
        ({"method": "factor", "options": {"speed": 1}}, "no option speed"),
        ({"speed": 1}, "no argument 'speed'"),
    ],
)
def test_bad_settings_are_named(keywords, message):
    with pytest.raises(SolverError, match=message):
        solve(nonlinear_sdps.bilinear(), **keywords)


def test_bad_models_are_named():
    m = plane()
    m.cost = pyo.Objective(expr=pyo.log(m.x) + m.y)
    with pytest.raises(InputError, match="no value or no derivative at the start"):
        solve(m)
    m.y.bounds = 1, 0
    with pytest.raises(InputError, match="lower bound of y"):
        solve(m)
    m.y.domain = pyo.Integers
    with pytest.raises(InputError, match="nsdp cannot take the integer variable y"):
        solve(m)
    m.skew = ConicBlock(expr=PSDCone([[1, m.x * m.y], [m.x**2, 1]]))
    with pytest.raises(InputError, match=r"skew must be symmetric: \(1, 0\)"):
        solve(m)
