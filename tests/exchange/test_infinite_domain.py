"""`InfiniteDomain`: sets that are no box, against closed forms."""

import math
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
import samples

from superhedge.errors import InputError
from superhedge.modeling import ConicBlock, InfiniteDomain, InfiniteParam, PSDCone


def solve(model, **keywords):
    return pyo.SolverFactory("semi_infinite").solve(model, **keywords)


def highest(function, *sides, bounds=(-1, 1)):
    """A model whose optimum is the largest value of the function on the set."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = InfiniteParam(bounds=bounds), InfiniteParam(bounds=bounds), pyo.Var()
    m.set = InfiniteDomain(range(len(sides)), rule=lambda m, k: sides[k](m.a, m.b))
    m.above = pyo.Constraint(expr=m.x >= function(m.a, m.b))
    m.least = pyo.Objective(expr=m.x)
    return m


def disc(a, b):
    return a**2 + b**2 <= 1


def ball():
    m = pyo.ConcreteModel()
    m.a, m.b = InfiniteParam(bounds=(-1, 1)), InfiniteParam(bounds=(-1, 1))
    m.ball = InfiniteDomain(expr=disc(m.a, m.b))
    m.x = pyo.Var([1, 2])
    m.row = pyo.Constraint(expr=(1 + m.a / 2) * m.x[1] + (1 + m.b / 2) * m.x[2] <= 1)
    m.goal = pyo.Objective(expr=m.x[1] + m.x[2], sense=pyo.maximize)
    return m


def ellipsoid(mean=(1.04, 1.08, 1.12, 1.16), width=(0.02, 0.08, 0.16, 0.3)):
    m, each = pyo.ConcreteModel(), range(len(mean))
    m.r = InfiniteParam(each, bounds=lambda _, k: (mean[k] - width[k], mean[k] + width[k]))
    m.set = InfiniteDomain(expr=sum(((m.r[k] - mean[k]) / width[k]) ** 2 for k in each) <= 1)
    m.x, m.y = pyo.Var(each, bounds=(0, None)), pyo.Var()
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.row = pyo.Constraint(expr=sum(m.r[k] * m.x[k] for k in each) >= m.y)
    m.goal = pyo.Objective(expr=m.y, sense=pyo.maximize)
    return m


def simplex():
    m = pyo.ConcreteModel()
    m.a, m.b = InfiniteParam(bounds=(0, 1)), InfiniteParam(bounds=(0, 1))
    m.set = InfiniteDomain(expr=m.a + m.b <= 1)
    m.c, m.u = pyo.Var(range(3)), pyo.Var()
    m.row = pyo.Constraint(expr=abs(m.a * m.b - m.c[0] - m.c[1] * m.a - m.c[2] * m.b) <= m.u)
    m.goal = pyo.Objective(expr=m.u)
    return m


def polytope(size=5, side=lambda z: sum(z) <= 1.5, bounds=(0, 1)):
    m = pyo.ConcreteModel()
    m.z, m.x = InfiniteParam(range(size), bounds=bounds), pyo.Var(range(size), bounds=(0, None))
    m.set = InfiniteDomain(expr=side(list(m.z.values())))
    m.row = pyo.Constraint(expr=sum((1 + m.z[k]) * m.x[k] for k in m.z) <= 1)
    m.goal = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    return m


def closed_form(mean, width):
    """The y at which the sum of ((mean - y) / width)^2, over means above y, is 1."""
    from scipy.optimize import brentq

    return brentq(lambda y: (((mean - y).clip(0) / width) ** 2).sum() - 1, 0, 2, xtol=1e-14)


@pytest.mark.parametrize("solver", [None, "ipopt"])
@pytest.mark.parametrize(
    ("model", "optimum"),
    [(ball, 4 / (4 + 2**0.5)), (ellipsoid, 1.0320704), (simplex, 0.125), (polytope, 5 / 6.5)],
)
def test_a_set_with_a_closed_form(model, optimum, solver):
    report = solve(m := model(), solver=solver, certify=True).solver
    assert m.goal() == pytest.approx(optimum, abs=2e-7)
    assert (report.optimum, report.certificate) == ("global", "proved")
    assert -2e-7 <= report.slack_bound <= report.worst_slack


def test_the_worst_point_and_its_multiplier():
    m = ball()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    ((name, a, b, multiplier),) = solve(m).binding.values
    assert name == "row" and (a, b) == pytest.approx((0.5**0.5, 0.5**0.5), abs=1e-5)
    assert (multiplier, m.dual[m.row]) == pytest.approx((m.goal(), m.goal()), abs=1e-6)


def test_a_linear_solver_follows_a_ball_by_cuts():
    pytest.importorskip("highspy")
    solve(m := ball(), solver="highs", tolerance=1e-6)
    assert m.goal() == pytest.approx(4 / (4 + 2**0.5), abs=1e-6)


def test_two_hundred_parameters_in_an_ellipsoid():
    found = runpy.run_path(samples.ROOT / "models/examples/infinite/portfolio.py")
    assert len(found["m"].returns) == 200 and found["results"].solver.certificate == "proved"
    best = closed_form(found["mean"], found["width"])
    assert found["m"].worst.value == pytest.approx(best, abs=1e-7)


def test_many_parameters_under_a_nonlinear_objective():
    mean, width = np.linspace(1.02, 1.2, 30), np.linspace(0.02, 0.4, 30)
    m = ellipsoid(mean.tolist(), width.tolist())
    m.y.value, m.goal.expr = 1, pyo.log(m.y)
    assert solve(m).solver.master == "ipopt"
    assert m.y.value == pytest.approx(closed_form(mean, width), abs=1e-7)


@pytest.mark.parametrize(
    ("side", "most"),
    [
        (lambda z: pyo.sqrt(sum(x**2 for x in z)) <= 0.5, 0.5 * 40**0.5),
        (lambda z: sum(z) == 2, 2),
        (lambda z: sum(x * x for x in z) + sum(z) ** 2 <= 1, (40 / 41) ** 0.5),
        (lambda z: z[0] <= 2, 40),
    ],
)
def test_conic_sets_of_forty_parameters(side, most):
    """All the variables are equal, so only the `most` that the parameters sum to matters."""
    report = solve(m := polytope(40, side, (-1, 1)), certify=True).solver
    assert m.goal() == pytest.approx(40 / (40 + most), abs=1e-7) and report.certificate == "proved"


def test_a_dual_bound_alone_is_not_called_a_proof():
    """Intervals cannot cover the corners of forty absolute values."""
    m = polytope(40, lambda z: sum(abs(x) for x in z) <= 3, (-1, 1))
    report = solve(m, certify=True, certify_seconds=0.3).solver
    assert m.goal() == pytest.approx(40 / 43, abs=1e-7)
    assert (report.certified, report.certificate) == (True, "estimated")


@pytest.mark.parametrize(
    ("function", "sides", "optimum"),
    [
        (lambda a, b: a * b, [disc], 0.5),
        (lambda a, b: a + b, [lambda a, b: a**4 + b**4 <= 1], 2**0.75),
        (lambda a, b: -(a**2) - 2 * b**2, [lambda a, b: a**2 + b**2 >= 0.25], -0.25),
        (lambda a, b: a + b, [lambda a, b: a**2 + b**2 == 0.5], 1),
        (lambda a, b: a * b, [lambda a, b: abs(a) + abs(b) <= 1], 0.25),
        (lambda a, b: a * b, [lambda a, b: (0.2, a + b, 0.6), lambda a, b: a >= b + 0.2], 0.08),
        (lambda a, b: a + pyo.sqrt(1 - a**2 - b**2), [disc], 2**0.5),
        (lambda a, b: b - a**2, [lambda a, b: b <= pyo.sin(a) - a], 0),
    ],
)
def test_any_smooth_set(function, sides, optimum):
    assert pyo.check_optimal_termination(solve(m := highest(function, *sides)))
    assert m.x.value == pytest.approx(optimum, abs=1e-6)


def test_a_set_that_is_small_within_its_bounds():
    def ripple(a, b):
        return pyo.cos(3000 * (a - 0.3)) * pyo.cos(2000 * b) - 1e5 * ((a - 0.3) ** 2 + b**2)

    m = highest(ripple, lambda a, b: (a - 0.301) ** 2 + b**2 <= 0.005**2, bounds=(-10, 10))
    solve(m)
    assert m.x.value == pytest.approx(1, abs=1e-6)


def test_a_parameter_that_only_the_set_holds():
    m = highest(lambda a, _: pyo.exp(a), lambda a, b: a <= b / 2)
    results = solve(m)
    assert m.x.value == pytest.approx(math.exp(0.5), abs=1e-6)
    assert list(results.binding.b) == pytest.approx([1], abs=1e-5)


def test_constraints_over_different_sets():
    m = highest(lambda a, b: a * b, disc)
    m.c, m.y = InfiniteParam(bounds=(0, 3)), pyo.Var()
    m.wave = pyo.Constraint(expr=m.y >= pyo.sin(m.c))
    m.matrix = ConicBlock(expr=PSDCone([[m.y - m.a, m.b], [m.b, m.y + m.a]]))
    m.plane = pyo.Constraint(expr=m.x + m.y >= m.a + m.b)
    m.least.expr = m.x + m.y
    assert solve(m, tolerance=1e-6).solver.optimum == "global"
    assert (m.x.value, m.y.value) == pytest.approx((0.5, 1), abs=1e-5)


def test_a_set_is_read_at_each_solve_and_may_be_deactivated():
    m = pyo.AbstractModel()
    m.size = pyo.Param(initialize=1, mutable=True)
    m.q, m.x = InfiniteParam([0, 1], bounds=(-3, 3), initialize=0), pyo.Var()

    @m.InfiniteDomain()
    def circle(m):
        return m.q[0] ** 2 + m.q[1] ** 2 <= m.size**2

    m.unused = InfiniteDomain([0], rule=lambda *_: InfiniteDomain.Skip)
    m.above = pyo.Constraint(rule=lambda m: m.x >= 3 * m.q[0] + 4 * m.q[1])
    m.least = pyo.Objective(rule=lambda m: m.x)
    m = m.create_instance()
    for size in (1, 2):
        m.size = size
        solve(m)
        assert m.x.value == pytest.approx(5 * size, abs=1e-6) and m.circle.active
    m.circle.deactivate()
    solve(m)
    assert m.x.value == pytest.approx(21, abs=1e-6)


@pytest.mark.parametrize("function", [lambda a, b: a + b, lambda a, b: a * b])
@pytest.mark.parametrize(
    "sides",
    [
        [disc, lambda a, b: a + b >= 1.5],
        [lambda a, b: a**2 + b**2 <= -1],
        [lambda a, b: a**2 + b**2 >= 3],
        [lambda a, b: pyo.sin(a * b) >= 0.9],
    ],
)
def test_an_empty_set_is_an_error(function, sides):
    with pytest.raises(InputError, match="InfiniteDomain set is empty"):
        solve(highest(function, *sides))


def test_an_empty_set_that_no_constraint_uses():
    m = ball()
    m.c = InfiniteParam(bounds=(0, 1))
    m.other = InfiniteDomain(expr=pyo.exp(m.c) >= 3)
    with pytest.raises(InputError, match="InfiniteDomain other is empty"):
        solve(m)


@pytest.mark.parametrize(
    ("component", "words"),
    [
        (lambda m: pyo.Constraint(expr=m.a + m.b <= 1), "extra holds .* as an InfiniteDomain"),
        (lambda m: pyo.Constraint(expr=m.a == m.b), "extra holds .* as an InfiniteDomain"),
        (lambda m: InfiniteDomain(expr=m.a <= m.x[1]), r"extra holds the variable x\[1\]"),
    ],
)
def test_a_component_of_the_wrong_kind(component, words):
    m = ball()
    m.extra = component(m)
    with pytest.raises(InputError, match=words):
        solve(m)


def test_many_parameters_need_conic_separation():
    m = polytope(9, lambda z: sum(x**4 for x in z) <= 1)
    with pytest.raises(InputError, match=r"row has over 8 infinite parameters.* affine"):
        solve(m)


def test_bounds_that_are_far_wider_than_a_conic_set():
    m = highest(
        lambda a, b: a + b, lambda a, b: (a - 3) ** 2 + (b - 2) ** 2 <= 0.01, bounds=(0, 1e6)
    )
    assert solve(m, certify=True).solver.certificate == "proved"
    assert m.x.value == pytest.approx(5 + 0.02**0.5, abs=1e-7)


@pytest.mark.parametrize("reach", [1, 1e5])
def test_an_ellipsoid_from_a_full_matrix(reach):
    """The most of c'q is c'centre + sqrt(c' S c), however wide the bounds are."""
    random, size = np.random.default_rng(0), 12
    root, centre, c = random.normal(size=(size, size)), *random.normal(size=(2, size))
    shape = root @ root.T + np.eye(size)
    m = pyo.ConcreteModel()
    m.q, m.x = InfiniteParam(range(size), bounds=(-10, 10 * reach)), pyo.Var()
    away = np.array([m.q[k] - centre[k] for k in m.q])
    m.set = InfiniteDomain(expr=away @ np.linalg.inv(shape) @ away <= 1)
    m.above = pyo.Constraint(expr=m.x >= sum(c[k] * m.q[k] for k in m.q))
    m.least = pyo.Objective(expr=m.x)
    assert solve(m, certify=True).solver.certificate == "proved"
    assert m.x.value == pytest.approx(c @ centre + (c @ shape @ c) ** 0.5, abs=1e-7)


def test_a_quadratic_form_that_is_no_ellipsoid():
    solve(m := highest(lambda a, b: a + b, lambda a, b: a * b <= 0.25))
    assert m.x.value == pytest.approx(1.25, abs=1e-6)
