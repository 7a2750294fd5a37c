"""Primal-dual Newton steps along the central path. Every iterate is strictly inside the cones.

For a barrier parameter mu, the steps lower this merit function:

    f - mu log det(cones) + an augmented Lagrangian of the equalities + a pull toward an anchor.

Without the pull, a variable that the objective does not hold back would run off, because the
barrier rewards any slack. The anchor is the point at which mu was last lowered.
"""

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.nsdp.algebra import Frame
from superhedge.modeling.nsdp.newton import Newton
from superhedge.modeling.nsdp.optimality import Point
from superhedge.modeling.nsdp.problem import Functions

PULL = 0.01  # times mu, for a move of a variable by its own size
SOFTNESS = 0.01  # times mu: an equality's violation per unit of error in its dual
SPREAD = 100.0  # a slack times its dual stays within this factor of mu
BOUNDARY = 0.9  # the share of a slack or a dual that one step may take away
CENTRED = 1.0  # times mu: the fall of the merit function that is not worth another step
REDUCTION = 0.2
ARMIJO = 1e-4
SHORTEST = 1e-10
SADDLE = -0.01


class Path:
    """The present `point`, its `duals` and `mu`."""

    def __init__(self, functions: Functions, point: Point, mu: float) -> None:
        self.functions = functions
        self.point = point
        self._equal = slice(functions.equalities)
        self._norms = np.linalg.norm(point.jacobian[self._equal] * point.sizes, axis=1)
        self._norms[self._norms == 0] = 1.0
        self.duals = np.zeros(len(point.rows))
        for cone, part in functions.cones:
            frame = cone.frame(point.rows[part], self.duals[part], (mu, mu))
            self.duals[part] = frame.back(frame.point)
        self._first_mu = mu
        self.aim(mu)

    def aim(self, mu: float) -> None:
        """Start on the merit function of a new barrier parameter."""
        self.mu = mu
        self.centred = False
        self._anchor = self.point.x
        self._pull = PULL * mu / self.point.sizes**2
        self._estimates = self.duals[self._equal].copy()
        self._stiffness = self._first_mu / (SOFTNESS * mu) * self._first_mu / self._norms**2 * 100

    def _merit(self, x: Array, cost: float, rows: Array) -> float:
        misses = rows[self._equal]
        merit = cost + (self._stiffness * misses / 2 - self._estimates) @ misses
        merit += self._pull @ (x - self._anchor) ** 2 / 2
        for cone, part in self.functions.cones:
            merit -= self.mu * cone.log_det(rows[part])
        return float(merit)

    def advance(self) -> bool:
        """Take one step. False if none lowers the merit function."""
        point, mu, equal = self.point, self.mu, self._equal
        limits = mu / SPREAD, mu * SPREAD
        frames = [
            (cone.frame(point.rows[part], self.duals[part], limits), part)
            for cone, part in self.functions.cones
        ]
        wanted = np.empty(len(point.rows))  # the duals at which the merit function is stationary
        wanted[equal] = self._estimates - self._stiffness * point.rows[equal]
        for frame, part in frames:
            self.duals[part] = frame.back(frame.point)
            wanted[part] = mu * frame.back(frame.inverse)
        gradient = point.gradient - wanted @ point.jacobian + self._pull * (point.x - self._anchor)
        scaled = self._scaled(frames, point.jacobian)
        curvature = self.functions.curvature(point.x, self.duals)
        newton = Newton(np.vstack([scaled, np.diag(np.sqrt(self._pull))]), curvature)
        step = newton.step(gradient)
        self.centred = -gradient @ step <= CENTRED * mu
        change = scaled @ step
        shrinkage = max([BOUNDARY, *(frame.shrinkage(change[part]) for frame, part in frames)])
        length = self._search(newton, frames, step, gradient @ step, BOUNDARY / shrinkage)
        wanted[equal] -= np.sqrt(self._stiffness) * change[equal]
        self.duals[equal] += (length or 1.0) * (wanted[equal] - self.duals[equal])
        for frame, part in frames:
            move = mu * frame.inverse - frame.point - change[part]
            share = BOUNDARY / max(BOUNDARY, frame.shrinkage(move))
            self.duals[part] = frame.back(frame.point + share * move)
        return length > 0

    def _scaled(self, frames: list[tuple[Frame, slice]], columns: Array) -> Array:
        """Changes of the rows, in units in which the merit function's curvature is 1."""
        equalities = np.sqrt(self._stiffness)[:, None] * columns[self._equal]
        return np.vstack([equalities, *(frame.forward(columns[part]) for frame, part in frames)])

    def _search(
        self,
        newton: Newton,
        frames: list[tuple[Frame, slice]],
        step: Array,
        slope: float,
        length: float,
    ) -> float:
        """Move, and give the length of the step, or 0.

        A straight step soon leaves a curved boundary. So each is bent back, until the rows are
        nearly what their linearisation promised.
        """
        point = self.point
        merit = self._merit(point.x, point.cost, point.rows)
        rounding = 1e-14 * abs(merit)
        change = point.jacobian @ step
        while length > SHORTEST:
            x = point.x + length * step
            try:
                for _ in range(3):
                    cost, rows = self.functions.values(x)
                    if self._merit(x, cost, rows) <= merit + ARMIJO * length * slope + rounding:
                        self.point = Point(x, cost, rows, *self.functions.slopes(x))
                        return length
                    error = rows - point.rows - length * change
                    error = self._scaled(frames, error[:, None])[:, 0]
                    x = x + newton.correction(np.append(error, np.zeros(len(x))))
            except ArithmeticError:
                pass  # A shorter step may have a value.
            length /= 2
        return 0.0
