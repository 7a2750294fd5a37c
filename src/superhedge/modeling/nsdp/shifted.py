"""A problem whose inequalities and cones are loosened, so that a point is strictly inside."""

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.nsdp.problem import Problem

NEARLY = 1e-6  # a cone with no more room than this is loosened like one that is violated


def loosening(problem: Problem, rows: Array, everything: bool) -> Array:
    """The change of the rows that raises by 1 the eigenvalues of the violated cones, or of all.

    Bounds on variables are never loosened.
    """
    direction = np.zeros(len(rows))
    for cone, part in problem.cones:
        direction[part] = cone.identity * (everything | (cone.least(rows[part]) <= NEARLY))
    direction[problem.bound_rows] = 0.0
    return direction


class FirstPhase:
    """Minimise a last unknown, by which the rows are moved along `direction`."""

    def __init__(self, problem: Problem, direction: Array) -> None:
        self._problem = problem
        self._direction = direction
        self.equalities = problem.equalities
        self.cones = problem.cones

    def values(self, x: Array) -> tuple[float, Array]:
        return float(x[-1]), self._problem.values(x[:-1])[1] + x[-1] * self._direction

    def slopes(self, x: Array) -> tuple[Array, Array]:
        jacobian = np.column_stack([self._problem.slopes(x[:-1])[1], self._direction])
        return np.eye(1, len(x), len(x) - 1)[0], jacobian

    def curvature(self, x: Array, duals: Array, factor: float = 1.0) -> Array:
        return np.pad(self._problem.curvature(x[:-1], duals, 0.0), (0, 1))


class Loosened:
    """The rows are moved by `shift`, which is within the tolerance. For a set with no interior."""

    def __init__(self, problem: Problem, shift: Array) -> None:
        self._problem = problem
        self._shift = shift
        self.equalities = problem.equalities
        self.cones = problem.cones

    def values(self, x: Array) -> tuple[float, Array]:
        cost, rows = self._problem.values(x)
        return cost, rows + self._shift

    def slopes(self, x: Array) -> tuple[Array, Array]:
        return self._problem.slopes(x)

    def curvature(self, x: Array, duals: Array, factor: float = 1.0) -> Array:
        return self._problem.curvature(x, duals, factor)
