"""Expressions nested past Python's recursion limit, against the same loop on floats."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from superhedge.errors import SolverError
from superhedge.modeling import ConicBlock, InfiniteParam, PSDCone, SecondOrderCone
from superhedge.modeling.formula import Formula
from superhedge.modeling.walk import standard_repn

DEPTH = 1200


def sines(x, sin=pyo.sin):
    e = x
    for _ in range(DEPTH):
        e = sin(e) + 0.001 * x
    return e


def decayed(start, step, factor=0.999):
    for _ in range(DEPTH):
        start = factor * start + step
    return start


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.5), pyo.Var()
    return m


def test_ipopt_inverts_nested_sines(m):
    m.goal = pyo.Constraint(expr=sines(m.x) == sines(0.7, math.sin))
    pyo.assert_optimal_termination(pyo.SolverFactory("greybox_ipopt").solve(m))
    assert m.x() == pytest.approx(0.7, abs=1e-6)


def test_a_formula_evaluates_them(m):
    x = np.array([0.2, 0.7])
    assert Formula([sines(m.x)], {})([x])[0] == pytest.approx(sines(x, np.sin))


def test_a_conic_solver_calls_them_nonlinear(m):
    m.cost = pyo.Objective(expr=sines(m.x))
    with pytest.raises(SolverError, match="cost is nonlinear"):
        pyo.SolverFactory("clarabel").solve(m)


def test_they_may_be_a_function_of_an_infinite_parameter(m):
    m.q = InfiniteParam(bounds=(0.1, 1))
    m.above = pyo.Constraint(expr=decayed(m.x, 0.001 * m.x) >= sines(m.q))
    m.cost = pyo.Objective(expr=m.x)
    pyo.assert_optimal_termination(pyo.SolverFactory("semi_infinite").solve(m))
    assert m.x() == pytest.approx(sines(1.0, math.sin), abs=1e-6)


def test_cones_and_a_quadratic_objective_may_be_deep(m):
    x, again = (decayed(m.x, 0.001 * m.x) for _ in range(2))
    m.round = ConicBlock(expr=SecondOrderCone(3, [x]))
    m.matrix = ConicBlock(expr=PSDCone([[1, x], [again, 4]]))
    square = (m.x - 5) ** 2
    m.cost = pyo.Objective(expr=decayed(square, 0.001 * square))
    pyo.assert_optimal_termination(pyo.SolverFactory("clarabel").solve(m))
    assert m.x() == pytest.approx(2, abs=1e-5)


def test_coefficients_still_follow_parameters_and_fixed_variables(m):
    m.p, m.stage = pyo.Param(initialize=1, mutable=True), pyo.Expression(range(DEPTH))
    m.y.fix(1)
    e = m.x
    for k in range(DEPTH):
        m.stage[k] = m.y * e + m.p
        e = m.stage[k]
    terms = standard_repn(e, compute_values=False, quadratic=False)
    m.p, m.y.value = 2, 0.999
    found = Formula([terms.constant, *terms.linear_coefs], {})([])
    assert found == pytest.approx([decayed(0, 2), 0.999**DEPTH])
