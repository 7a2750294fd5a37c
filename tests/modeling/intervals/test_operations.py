"""Enclosures of random expressions, against mpmath at 60 digits."""

import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from superhedge.modeling.formula import Formula
from superhedge.modeling.intervals.elementary import FUNCTIONS, ULPS
from superhedge.modeling.intervals.guards import guarded_operands
from superhedge.modeling.intervals.operations import Bounds, enclose

mp = pytest.importorskip("mpmath").mp

NAMES = [function.__name__.replace("arc", "a") for function in FUNCTIONS]
WIDTH = 3
BOXES = 12


@pytest.fixture(autouse=True)
def precise():
    with mp.workdps(60):
        yield


def real(x):
    if isinstance(x, mp.mpc) or not mp.isfinite(x):
        raise ArithmeticError
    if abs(x) > 1e300:
        raise OverflowError
    return x


def expression(random, q, depth):
    """A Pyomo expression, and the same as a function of an exact point."""
    if not depth:
        axis, shift = random.integers(len(q)), float(random.normal())
        return q[axis] + shift, lambda p: p[axis] + shift
    (x, f), (y, g) = (expression(random, q, random.integers(depth)) for _ in range(2))
    kind = random.choice(["function"] * 4 + ["arithmetic"] * 4 + ["power", "other", "other"])
    if kind == "function":
        name = random.choice(NAMES)
        return getattr(pyo, name)(x), lambda p: real(getattr(mp, name)(f(p)))
    if kind == "arithmetic":
        do = random.choice([operator.add, operator.sub, operator.mul, operator.truediv])
        return do(x, y), lambda p: do(f(p), g(p))
    if kind == "power":
        n = float(random.choice([2, 3, 4, 7, -1, -2, -3, 0.5, 0.3, 2.5, -1.5]))
        return x**n, lambda p: real(f(p) ** n)
    others = [
        (abs(x), lambda p: abs(f(p))),
        (x**y, lambda p: real(f(p) ** g(p))),
        (MaxExpression([x, y]), lambda p: max(f(p), g(p))),
        (MinExpression([x, y]), lambda p: min(f(p), g(p))),
        (pyo.Expr_if(x < 0.2, y, x), lambda p: g(p) if f(p) < 0.2 else f(p)),
        (pyo.Expr_if(x >= 0, pyo.sqrt(x), y), lambda p: mp.sqrt(f(p)) if f(p) >= 0 else g(p)),
        (pyo.Expr_if(x <= 0, pyo.sqrt(x), y), lambda p: real(mp.sqrt(f(p))) if f(p) <= 0 else g(p)),
        (pyo.Expr_if(pyo.inequality(0, x, 1), y, 2), lambda p: g(p) if 0 <= f(p) <= 1 else 2),
    ]
    return others[random.integers(len(others))]


def variables():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(WIDTH))
    return m


def enclosed(given, low, high):
    """Its bounds, and each axis's."""
    formula = Formula([given], {})
    axes = [Bounds.coordinate(k, low[:, k], high[:, k]) for k in range(WIDTH)]
    inputs = [axes[x.index()] for x in formula.inputs]
    return enclose(formula, inputs, guarded_operands(formula, 0))[0], axes


def entry(numbers, box):
    return mp.mpf(float(np.broadcast_to(numbers, BOXES)[box]))


def check_expression(seed):
    """How many points it compared with a Taylor model."""
    random, m, compared = np.random.default_rng(seed), variables(), 0
    given, truth = expression(random, m.q, 4)
    low = random.uniform(-1.5, 1.5, (BOXES, WIDTH))
    high = low + 10.0 ** random.choice([0.5, 0, -1, -2, -5, -12], (BOXES, 1))
    found, axes = enclosed(given, low, high)
    for box in np.flatnonzero(np.broadcast_to(found.range.is_defined, BOXES)):
        for share in random.uniform(-0.5, 1.5, (4, WIDTH)):
            inside = (low[box] + share * (high[box] - low[box])).clip(low[box], high[box])
            point = [mp.mpf(x) for x in inside.tolist()]
            try:
                value = truth(point)  # any other error means that an undefined part was passed
            except OverflowError:
                continue
            assert entry(found.range.low, box) <= value <= entry(found.range.high, box), seed
            if not mp.isfinite(error := entry(found.model.error, box)):
                continue
            s = [
                (point[k] - entry(x.model.constant, box)) / entry(x.model.terms[k,], box)
                for k, x in enumerate(axes)
            ]
            terms = found.model.terms.items()
            moved = sum(entry(x, box) * mp.fprod(s[k] for k in key) for key, x in terms)
            assert abs(entry(found.model.constant, box) + moved - value) <= error, seed
            compared += 1
    return compared


@pytest.mark.parametrize("first", [0, 60])
def test_random_expressions_lie_in_their_enclosures(first):
    assert sum(map(check_expression, range(first, first + 60))) > 1000


@pytest.mark.parametrize("name", NAMES)
def test_a_model_is_third_order_close(name):
    """A wrong derivative would fail the first check, and a useless one the second."""
    m, start = variables(), 1.4 if name == "acosh" else 0.4
    low = np.full((BOXES, WIDTH), start)
    found, _ = enclosed(getattr(pyo, name)(m.q[0]), low, low + 2e-3)
    model = found.model
    for s, end in ((-1, start), (1, start + 2e-3)):
        guess = model.constant + s * model.terms[0,] + model.terms[0, 0]
        assert abs(getattr(mp, name)(end) - guess[0]) <= model.error[0] < 2e-8


@pytest.mark.parametrize("function", FUNCTIONS, ids=NAMES)
def test_numpy_is_as_accurate_as_the_proof_assumes(function):
    random = np.random.default_rng(0)
    sizes = random.uniform(-1, 1, 300) * 10.0 ** random.choice([-9, 0, 0, 1, 2, 9], 300)
    x = np.concatenate([sizes, 1 + sizes / 1e6, np.pi / 2 * np.arange(1, 50)])
    with np.errstate(all="ignore"):
        y = function(x)
    truth = getattr(mp, function.__name__.replace("arc", "a"))
    pairs = zip(x[np.isfinite(y)].tolist(), y[np.isfinite(y)].tolist(), strict=True)
    assert max(abs(truth(a) - b) / np.spacing(abs(b)) for a, b in pairs) <= ULPS / 2


def test_numpy_powers_are_as_accurate_as_the_proof_assumes():
    random = np.random.default_rng(0)
    bases, exponents = 10 ** random.uniform(-3, 3, 500), random.uniform(-40, 40, 500)
    each = zip(bases, exponents, np.float_power(bases, exponents), strict=True)
    assert max(abs(mp.power(a, b) - y) / np.spacing(y) for a, b, y in each) <= ULPS / 2
