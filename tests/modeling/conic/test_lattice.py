"""Whole steps in a conic program, against a look at every point of a small lattice."""

import dataclasses
import itertools

import numpy as np
import pyomo.core as pyo
import pytest

from superhedge.modeling import ConicBlock, PSDCone, SecondOrderCone
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.lattice import minimise
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.plugins.clarabel import Clarabel
from superhedge.modeling.reduction import short_basis


def nearest_point(seed):
    """Minimise c'x + |Ax - b| within a box and below a plane."""
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(4, 3)), 2 * random.normal(size=4), 0.3 * random.normal(size=3)
    m = pyo.ConcreteModel()
    m.x, m.norm = pyo.Var(range(3), bounds=(-3, 3)), pyo.Var()
    x = list(m.x.values())
    m.cone = ConicBlock(expr=SecondOrderCone(m.norm, list(a @ np.array(x) - b)))
    m.plane = pyo.Constraint(expr=sum(x) <= 1.2)
    m.cost = pyo.Objective(expr=m.norm + np.dot(c, x) + 5)

    def cost(point):
        return np.linalg.norm(a @ point - b) + c @ point + 5 if sum(point) <= 1.2 else np.inf

    program = to_program(m)
    return program, [[v is one for v in program.variables].index(True) for one in x], cost


@pytest.mark.parametrize("step", [1.0, 0.75])
@pytest.mark.parametrize("seed", range(5))
def test_the_best_whole_steps_are_found(seed, step):
    program, columns, cost = nearest_point(seed)
    found = minimise(program, {}, dict.fromkeys(columns, step), 1e-6)
    axis = np.arange(-3, 3.01, step)
    best = min(itertools.product(axis, repeat=3), key=cost)
    assert found.x[columns] == pytest.approx(best, abs=1e-9)
    assert found.value == pytest.approx(cost(best), abs=1e-6)


def test_a_fixed_column_need_not_be_whole():
    program, columns, cost = nearest_point(0)
    found = minimise(program, {columns[0]: 0.4}, dict.fromkeys(columns, 1.0), 1e-6)
    best = min(itertools.product([0.4], range(-3, 4), range(-3, 4)), key=cost)
    assert found.x[columns] == pytest.approx(best)


@pytest.mark.parametrize(("fixed", "step"), [([3.5], None), ([1, 1, 1], None), ([2, 1], 4.0)])
def test_no_point_where_there_is_none(fixed, step):
    program, columns, _ = nearest_point(0)
    steps = dict.fromkeys(columns, step) if step else {}
    assert minimise(program, dict(zip(columns, fixed, strict=False)), steps, 1e-6) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_disguised_lattice_is_reduced_to_its_orthogonal_basis(seed):
    random, lengths, disguise = np.random.default_rng(seed), [1, 2, 3, 5, 8], np.eye(5)
    for _ in range(20):
        i, j = random.choice(5, 2, replace=False)
        disguise[:, i] += random.integers(-2, 3) * disguise[:, j]
    vectors = np.linalg.qr(random.normal(size=(5, 5)))[0] * lengths @ disguise
    basis = short_basis(vectors)
    assert (basis == basis.round()).all() and abs(np.linalg.det(basis)) == pytest.approx(1)
    assert np.linalg.norm(vectors @ basis, axis=0) == pytest.approx(lengths)


def test_a_thin_slanted_body_needs_no_large_tree(monkeypatch):
    """In the moves `slant` the cost is a plain distance, so rounding there is the optimum."""
    slant = np.linalg.matrix_power(np.eye(6) + np.eye(6, k=1), 5)
    slant, target = slant @ (np.eye(6) + np.eye(6, k=-1)), 3 * np.sin(np.arange(1, 7))
    m = pyo.ConcreteModel()
    m.x, m.norm = pyo.Var(range(6)), pyo.Var()
    x = list(m.x.values())
    m.cone = ConicBlock(expr=SecondOrderCone(m.norm, list(slant @ np.array(x) - target)))
    m.cost = pyo.Objective(expr=m.norm + 100)
    program = to_program(m)
    columns = [[v is one for v in program.variables].index(True) for one in x]
    monkeypatch.setattr("superhedge.modeling.lattice.MOST_NODES", 20)
    found = minimise(program, {}, dict.fromkeys(columns, 1.0), 1e-6)
    assert slant @ found.x[columns] == pytest.approx(target.round())


def test_a_numerical_failure_is_solved_again_with_other_scaling(monkeypatch):
    m, run = pyo.ConcreteModel(), Clarabel.run
    m.x = pyo.Var()
    m.cone = ConicBlock(expr=SecondOrderCone(m.x, [3, 4]))
    m.cost = pyo.Objective(expr=m.x)

    def failing(solver, program, options, *rest):
        found = run(solver, program, options, *rest)
        if "equilibrate_max_iter" not in options:
            return dataclasses.replace(found, status=Status.FAILED)
        return found

    monkeypatch.setattr(Clarabel, "run", failing)
    Clarabel().solve(m)
    assert m.x.value == pytest.approx(5)


def test_an_lmi_that_stalls_is_tried_with_other_rounding(monkeypatch):
    m, run = pyo.ConcreteModel(), Clarabel.run
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cone = ConicBlock(expr=PSDCone([[m.x, 1], [1, m.y]]))
    m.cost = pyo.Objective(expr=m.x + m.y)

    def stalling(solver, program, options, *rest):
        found = run(solver, program, options, *rest)
        if options.get("equilibrate_enable", True):
            return dataclasses.replace(found, status=Status.ALMOST_SOLVED, primal=2 * found.primal)
        return found

    monkeypatch.setattr(Clarabel, "run", stalling)
    assert minimise(to_program(m), {}, {}, 1e-6).value == pytest.approx(2)
