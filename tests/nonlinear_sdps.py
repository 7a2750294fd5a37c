"""Small nonlinear semidefinite problems with known optima, each at its usual start."""

import numpy as np
import pyomo.environ as pyo
from scipy import linalg

from superhedge.modeling import ConicBlock, PSDCone


def symmetric(model, name, start):
    """A symmetric array of new variables."""
    size = len(start)
    triangle = [(i, j) for i in range(size) for j in range(i + 1)]
    entries = pyo.Var(triangle, initialize=lambda _, i, j: start[i, j])
    model.add_component(name, entries)
    return np.array([[entries[max(i, j), min(i, j)] for j in range(size)] for i in range(size)])


def correlation(target):
    """The nearest correlation matrix with a condition number of at most 10."""
    m = pyo.ConcreteModel()
    eye = np.eye(len(target))
    x = symmetric(m, "X", 2 * eye)
    m.zeta = pyo.Var(bounds=(1, 10), initialize=2)
    misses = [a / m.zeta - b for a, b in zip(x.flat, target.flat, strict=True)]
    m.cost = pyo.Objective(expr=sum(miss**2 for miss in misses))
    m.floor = ConicBlock(expr=PSDCone(x - eye))
    m.ceiling = ConicBlock(expr=PSDCone(10 * eye - x))
    m.diagonal = pyo.Constraint(range(len(eye)), rule=lambda m, i: x[i, i] == m.zeta)
    return m


def regulator():
    a = np.array([[1.0, 2.0], [-3.0, 0.0]])
    b = np.ones((2, 1))
    first = np.array([[-0.9, -0.9]])
    m = pyo.ConcreteModel()
    m.K = pyo.Var(range(2), bounds=(-1, 1), initialize=-0.9)
    start = linalg.solve_continuous_lyapunov((a + b @ first).T, -np.eye(2) - first.T @ first)
    p = symmetric(m, "P", 2 * start)
    k = np.array([list(m.K.values())])
    f = a + b @ k
    m.cost = pyo.Objective(expr=p.trace())
    m.positive = ConicBlock(expr=PSDCone(p))
    m.decay = ConicBlock(expr=PSDCone(-(f.T @ p + p @ f + np.eye(2) + k.T @ k)))
    return m


def bilinear():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(bounds=(-0.5, 2), initialize=1)
    y = m.y = pyo.Var(bounds=(-3, 7), initialize=1)
    t = m.t = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=t)
    entries = {
        (0, 0): t + 10 - 9 * x + 1.8 * y,
        (0, 1): 0.5 - 0.5 * x + 0.1 * y,
        (0, 2): 2 + 0.4 * y - 2 * x * y,
        (1, 1): t - 4.5 - 1.2 * y + 5.5 * x * y,
        (1, 2): 3 * x + y - 3 * x * y,
        (2, 2): t + x,
    }
    m.matrix = ConicBlock(expr=PSDCone(entries))
    return m


def rosen_suzuki():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=dict(enumerate([1, 1, 1, -1])))
    a, b, c, d = m.x.values()
    m.cost = pyo.Objective(expr=a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d)
    m.first = pyo.Constraint(expr=a**2 + b**2 + c**2 + d**2 + a - b + c - d == 8)
    m.second = pyo.Constraint(expr=a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d == 9)
    m.third = pyo.Constraint(expr=2 * a**2 + b**2 + c**2 + 2 * a - b - d == 5)
    entries = {(0, 0): b + c, (1, 1): -2 * d, (1, 2): a, (2, 2): -2 * d, (3, 3): b + c}
    m.matrix = ConicBlock(expr=PSDCone(entries))
    return m
