"""An enclosure holds the formula between its samples."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from superhedge.exchange.check.chebyshev import interpolation
from superhedge.modeling.enclosure import enclose
from superhedge.modeling.formula import Formula

NAMES = "exp sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh sqrt log log10"
FUNCTIONS = {
    **{name: getattr(pyo, name) for name in NAMES.split()},
    "abs": abs,
    "quotient": lambda z: (z + 2) / z,
    "even power": lambda z: z**6,
    "odd power": lambda z: z**7,
    "negative power": lambda z: z**-3,
    "broken power": lambda z: z**0.3,
    "exponent": lambda z: 0.5**z,
    "bell": lambda z: pyo.exp(-z * z),
    "window": lambda z: pyo.Expr_if(pyo.inequality(-0.1, z, 0.1), 1, 0),
    "bump": lambda z: pyo.Expr_if(z**2 <= 1, 1 - z**2, 0),
    "bump as a product": lambda z: pyo.Expr_if(z**2 <= 1, 1, 0) * (1 - z**2),
    "square of a step": lambda z: (pyo.Expr_if(z <= 1, z, 0) - 0.5) ** 2 / 3,
    "max": lambda z: MaxExpression([1 - z**2, 0]),
    "min": lambda z: MinExpression([z**2, 1]),
}


NODES = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2
DENSE = np.linspace(0, 1, 500)
BETWEEN = interpolation(len(NODES), DENSE)


def hull(samples):
    values = BETWEEN @ samples
    margin = 1e-4 * np.ptp(values)
    return values.min() - margin, values.max() + margin


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_followed_by_its_samples_or_enclosed(name):
    m, random, enclosed = pyo.ConcreteModel(), np.random.default_rng(0), 0
    m.z = pyo.Var()
    formula = Formula([FUNCTIONS[name](m.z)], {})
    for _ in range(200):
        low, high = random.normal() + 10 ** random.uniform(-2, 1.3, 2) * [-1, 1]
        nodes = low + (high - low) * NODES
        (values,) = formula([low + (high - low) * DENSE])
        if not np.isfinite(values).all():
            continue
        found = enclose(formula, nodes[None], [True], hull)
        size = 1e-9 + abs(values).max()
        if found is None:
            assert abs(BETWEEN @ formula([nodes])[0] - values).max() <= 0.01 * size
        elif np.isfinite([found.low, found.high]).all():
            enclosed += 1
            assert (BETWEEN @ found.low[0] <= values + 1e-9 * size).all()
            assert (BETWEEN @ found.high[0] >= values - 1e-9 * size).all()
    assert enclosed or name == "acosh"


@pytest.mark.parametrize("name", ["window", "max", "min"])
def test_a_choice_has_pyomos_value(name):
    m = pyo.ConcreteModel()
    m.z = pyo.Var()
    expression = FUNCTIONS[name](m.z)
    formula = Formula([expression], {})
    for z in (-2.0, -0.1, 0.05, 0.5, 2.0):
        m.z.value = z
        assert formula([z])[0] == pytest.approx(pyo.value(expression))
