"""Intervals and bounds on quadratics and eigenvalues, against exact fractions."""

import itertools
import operator
from fractions import Fraction

import numpy as np
import pytest

from superhedge.modeling.intervals.eigenvalue import least_eigenvalue
from superhedge.modeling.intervals.interval import Interval
from superhedge.modeling.intervals.matrix import from_complement, least_at_corners, schur_complement
from superhedge.modeling.intervals.quadratic import Quadratic

exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def intervals(random, count=600):
    """Their ends are whole, ordinary, or near overflow and underflow."""
    ends = random.normal(size=(2, count)) * 10.0 ** random.choice([0, 0, 9, -170, 170], (2, count))
    ends = np.where(random.random((2, count)) < 0.3, random.integers(-3, 4, (2, count)), ends)
    return Interval(*np.sort(ends, axis=0))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_holds_the_exact_result(operation):
    random = np.random.default_rng(0)
    x, y = intervals(random), intervals(random)
    found = operation(x, y)
    has_pole = (y.low <= 0) & (y.high >= 0) & (operation is operator.truediv)
    assert (found.is_defined == ~has_pole).all()
    for k in np.flatnonzero(~has_pole):
        for a, b in itertools.product(x.ends, y.ends):
            truth = operation(Fraction(a[k]), Fraction(b[k]))
            assert float(found.low[k]) <= truth <= float(found.high[k])


def test_exact_results_are_not_widened():
    found = Interval.point(1.0) - Interval(np.array(0.123), np.array(1.0)).square()
    assert found.low == 0


def is_semidefinite(matrix):
    """By elimination in fractions."""
    while len(matrix):
        pivot, column = matrix[0, 0], matrix[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        matrix = matrix[1:, 1:] - np.outer(column, column) / (pivot or 1)
    return True


def lowered(matrix, bound):
    return matrix - Fraction(bound) * np.eye(len(matrix), dtype=int)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_bound_on_an_eigenvalue_is_true_and_close(size):
    factors = np.random.default_rng(size).normal(size=(40, size, max(size - 2, 1)))
    matrices = factors @ factors.swapaxes(1, 2)  # singular, but for rounding
    matrices = matrices + matrices.swapaxes(1, 2)
    for matrix, bound in zip(exact(matrices), least_eigenvalue(matrices), strict=True):
        assert is_semidefinite(lowered(matrix, bound))
        assert not is_semidefinite(lowered(matrix, bound + 1e-12))


def quadratics(random, count, width, scale=1.0):
    linear = scale * random.normal(size=(count, width)) * random.choice([0.1, 1, 5], (count, width))
    factor = scale * random.normal(size=(count, width, width))
    square = factor @ factor.swapaxes(1, 2) * random.choice([1, 1, -1], (count, 1, 1))
    square = square + scale * factor * random.integers(2, size=(count, 1, 1))
    square = square + square.swapaxes(1, 2)
    return Quadratic(random.normal(size=count), linear, square, np.zeros(count), 0 * linear)


def value(model, k, point):
    s = exact(point)
    return Fraction(model.constant[k]) + exact(model.linear[k]) @ s + s @ exact(model.square[k]) @ s


@pytest.mark.parametrize("width", [1, 2, 4])
def test_a_quadratic_is_nowhere_below_its_bound(width):
    random = np.random.default_rng(width)
    model = quadratics(random, 100, width)
    bounds, points = model.least(np.inf)
    for k, bound in enumerate(bounds):
        others = random.uniform(-2, 2, (10, width)).clip(-1, 1)
        assert all(float(bound) <= value(model, k, point) for point in [points[k], *others])
    is_convex = np.linalg.eigvalsh(model.square)[:, 0] > 0
    assert np.median((model.at(points) - bounds)[is_convex]) < 1e-10


@pytest.mark.parametrize("scale", [0.1, 0.01])
def test_a_matrix_is_nowhere_below_its_bounds(scale):
    random = np.random.default_rng(3)
    count, width, size = 40, 2, 3
    places = [(i, j) for i in range(size) for j in range(i + 1)]
    entries = {place: quadratics(random, count, width, scale) for place in places}
    entries[1, 1].constant[:] += 4  # so that at most one eigenvalue is below zero
    entries[2, 2].constant[:] += 4
    at_corners, corners = least_at_corners(entries)
    complement, points = schur_complement(entries).least(np.inf)
    assert np.isfinite(complement).any()
    for k, bound in enumerate(np.maximum(at_corners, from_complement(complement))):
        for point in [corners[k], points[k], *random.uniform(-1, 1, (3, width))]:
            matrix = np.empty((size, size), object)
            for (i, j), entry in entries.items():
                matrix[i, j] = matrix[j, i] = value(entry, k, point)
            assert is_semidefinite(lowered(matrix, bound))
