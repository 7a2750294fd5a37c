"""Compiled expressions against Pyomo's own values, and their derivatives against differences."""

import numpy as np
import pyomo.environ as pyo
import pytest

from superhedge.errors import InputError
from superhedge.modeling.nlp.compiler import UNARY, Compiled

POINT, ONES = np.array([0.4, 0.7, 1.3]), [1.0] * 3


def unary(name):
    function, shift = abs if name == "abs" else getattr(pyo, name), int(name == "acosh")
    return lambda m, x, y, z: z * function(x * y + shift)


CASES = {name: unary(name) for name in UNARY} | {
    "constant": lambda m, x, y, z: 3,
    "parameters": lambda m, x, y, z: pyo.floor(m.p) * m.fixed,
    "variable": lambda m, x, y, z: y,
    "linear": lambda m, x, y, z: 2 * x - m.p * y + x - 4,
    "negation": lambda m, x, y, z: -(x * y),
    "negative abs": lambda m, x, y, z: abs(x - y * z),
    "self product": lambda m, x, y, z: x * x * x,
    "quotient": lambda m, x, y, z: (x + y) / (y * z),
    "reciprocal": lambda m, x, y, z: -2 / x,
    "square": lambda m, x, y, z: (x - y * z) ** 2,
    "negative base": lambda m, x, y, z: (x - z) ** 3 + (x - y) ** -2,
    "fractional power": lambda m, x, y, z: (x + y) ** m.p,
    "exponent": lambda m, x, y, z: 2 ** (x * y),
    "both": lambda m, x, y, z: (x + z) ** (x * y),
    "shared": lambda m, x, y, z: m.named * pyo.sin(m.named) / m.fixed,
    "nested signs": lambda m, x, y, z: pyo.cos(-pyo.sin(-x)) ** 2 / -pyo.cos(y),
    "long sum": lambda m, x, y, z: sum(pyo.sin(k / 99 * x) * y / 99 for k in range(1, 99)),
}


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate(POINT.tolist())))
    m.p = pyo.Param(initialize=2.5, mutable=True)
    m.fixed = pyo.Var()
    m.fixed.fix(-1.5)
    m.named = pyo.Expression(expr=m.x[0] * m.x[2])
    return m


def compiled(m, *expressions):
    return Compiled(expressions, list(m.x.values()), [[0], [1], [2]])


def dense(places, entries, rows):
    matrix = np.zeros((rows, 3))
    for at, entry in zip(places, entries, strict=True):
        matrix[at] += entry
    return matrix


def differences(function):
    return np.array(
        [(function(POINT + h) - function(POINT - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    ).T


@pytest.mark.parametrize("case", CASES)
def test_values_and_derivatives(m, case):
    expressions = [CASES[case](m, *m.x.values()), m.named**2]
    code, weights = compiled(m, *expressions), np.array([1.7, -0.6])
    m.p, m.fixed.value = 3.5, -2.5
    p, gradients = code.parameters(), code.gradients()

    def pyomo(x):
        m.x.set_values(dict(enumerate(x.tolist())))
        return np.array([pyo.value(one) for one in expressions])

    def jacobian(x):
        return dense(code.jacobian, gradients(x.tolist(), ONES, p), 2)

    assert code.values()(POINT.tolist(), ONES, p) == pytest.approx(pyomo(POINT), rel=1e-13)
    assert jacobian(POINT) == pytest.approx(differences(pyomo), rel=1e-7, abs=1e-8)
    entries, adjoints = code.second()(POINT.tolist(), ONES, p, weights)
    expected = np.tril(differences(lambda x: weights @ jacobian(x)))
    assert dense(code.hessian, entries, 3) == pytest.approx(expected, rel=1e-7, abs=1e-8)
    assert adjoints == pytest.approx(weights @ jacobian(POINT))

    points = np.array([POINT, 0.9 * POINT])
    for make in (code.values, code.gradients):
        together = [np.broadcast_to(one, 2) for one in make(True)(list(points.T), ONES, p)]
        apart = np.array([make()(x.tolist(), ONES, p) for x in points])
        assert np.transpose(together) == pytest.approx(apart, rel=1e-13)


@pytest.mark.parametrize(("power", "slope", "bend"), [(0, 0, 0), (1, 1, 0), (2, 0, 2), (3, 0, 0)])
def test_whole_powers_at_zero(m, power, slope, bend):
    code, m.p = compiled(m, m.x[0] ** m.p), power
    given = [0.0] * 3, ONES, code.parameters()
    assert code.gradients()(*given) == [slope]
    assert code.second()(*given, [1.0])[0] == [bend]


def test_a_norm_of_zeros_has_zero_gradient(m):
    code = compiled(m, pyo.sqrt(m.x[0] ** 2 + m.x[1] ** 2))
    assert code.gradients()([0.0] * 3, ONES, []) == [0, 0]


def test_arrays_give_infinity_where_floats_raise(m):
    run = compiled(m, m.x[0] + 1 / m.x[1]).values(True)
    with np.errstate(all="ignore"):
        assert np.isposinf(run([np.ones(2), 0.0, 0.0], [], [])).all()


def test_thousands_of_terms(m):
    code = compiled(m, sum((m.x[0] - k) ** 2 for k in range(3000)))
    assert code.second()([0.0] * 3, ONES, [], [1.0])[0] == [6000]


@pytest.mark.parametrize("build", [pyo.floor, lambda x: pyo.Expr_if(x >= 0, x, 0)])
def test_what_has_no_derivative_is_refused(m, build):
    with pytest.raises(InputError, match="cannot be differentiated"):
        compiled(m, build(m.x[0]))
