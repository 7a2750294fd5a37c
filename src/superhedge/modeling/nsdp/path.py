"""Primal-dual Newton steps along the central path. Every iterate is strictly inside the cones.

For a barrier parameter mu, the steps lower this merit function:

    f - mu log det(cones) + an augmented Lagrangian of the equalities + a pull toward the start.

The barrier rewards any slack, so without the pull a variable would run off unless the objective
held it back. The pull is a multiple of mu, and so vanishes with the barrier.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.nsdp.algebra import Frame
from superhedge.modeling.nsdp.newton import Newton
from superhedge.modeling.nsdp.optimality import Point
from superhedge.modeling.nsdp.problem import Functions

Frames = list[tuple[Frame, slice]]

REDUCTION = 0.2  # of mu, once the point is centred
CENTRED = 0.05  # times mu: the fall of the merit function that is not worth another step
STATIONARY = 1e-6  # likewise, the fall below which the point may be a saddle
PRESSURE = 1.5  # the pull is weakened when it costs this many times the duality gap
FADE = 0.3  # of the pull, then
SPREAD = 100.0  # a slack times its dual stays within this factor of mu
BOUNDARY = 0.9  # the share of a slack or a dual that one step may take away
STIFFNESS = 1e3  # of the equalities at first, as a multiple of mu
SADDLE = -0.1  # the curvature, as a share of the barrier's, below which a point is no minimum
CORRECTIONS = 2
# The fall of the merit function, as a share of the promised one, that is enough to take a step,
# to widen the trust region, and to need no correction.
ENOUGH, GOOD, EXCELLENT = 0.1, 0.5, 0.9
# The trust region's radius. A step of length 1 could at most use up a slack.
FIRST_RADIUS, LEAST_RADIUS = 10.0, 1e-6


class Path:
    """The present `point`, its `duals` and `mu`.

    `pull` times mu is the cost of moving a variable by its own size, far from the start.
    """

    def __init__(self, functions: Functions, point: Point, mu: float, pull: float) -> None:
        self.functions = functions
        self.point = self._start = point
        self.mu = self._first_mu = mu
        self._pull = pull
        self._faded = False
        self._equal = slice(functions.equalities)
        # At a centre, the duality gap is mu times this.
        self.degree = max(sum(float(cone.identity.sum()) for cone, _ in functions.cones), 1.0)
        self.duals = np.zeros(len(point.rows))
        for frame, part in self._frames(spread=1.0):
            self.duals[part] = frame.back(frame.point)
        self._aim()

    def tighten(self) -> None:
        """Weaken the barrier, or the pull if that now costs the objective more."""
        pressure = float(self._pulled(self.point.x)[1] @ self.point.x)
        # Never twice running, or a variable that the barrier drives off would stop mu's fall.
        self._faded = not self._faded and pressure > PRESSURE * self.degree * self.mu
        if self._faded:
            self._pull *= FADE
        else:
            self.mu *= REDUCTION
        self._aim()

    def _aim(self) -> None:
        """Start on a new merit function."""
        point, equal = self.point, self._equal
        self.centred = False
        self._radius = FIRST_RADIUS
        self._estimates = self.duals[equal].copy()
        sizes = np.linalg.norm(point.jacobian[equal] * point.sizes, axis=1) + abs(point.rows[equal])
        sizes[sizes == 0] = 1.0
        # Equalities as stiff as a vast objective at the start would bar any later step.
        present = abs(point.cost) + abs(point.gradient * point.sizes).max()
        scale = min(self._first_mu, max(present, self.mu, 1.0))
        self._stiffness = STIFFNESS * scale * np.sqrt(scale / self.mu) / sizes**2

    def _pulled(self, x: Array) -> tuple[float, Array, Array]:
        """The pull's value, its gradient, and a bound on its curvature. It grows linearly."""
        sizes = self._start.sizes
        moves = (x - self._start.x) / sizes
        lengths = np.hypot(1.0, moves)
        weight = self._pull * self.mu
        bends = weight / lengths / sizes**2
        return weight * float(lengths.sum()), bends * moves * sizes, bends

    def _merit(self, x: Array, cost: float, rows: Array) -> float:
        misses = rows[self._equal]
        merit = cost + self._pulled(x)[0]
        merit += (self._stiffness * misses / 2 - self._estimates) @ misses
        for cone, part in self.functions.cones:
            merit -= self.mu * cone.log_det(rows[part])
        return float(merit)

    def _frames(self, spread: float) -> Frames:
        limits = self.mu / spread, self.mu * spread
        return [
            (cone.frame(self.point.rows[part], self.duals[part], limits), part)
            for cone, part in self.functions.cones
        ]

    def _scaled(self, frames: Frames, columns: Array) -> Array:
        """Changes of the rows, in units in which the merit function's curvature is 1."""
        equalities = np.sqrt(self._stiffness)[:, None] * columns[self._equal]
        return np.vstack([equalities, *(frame.forward(columns[part]) for frame, part in frames)])

    def advance(self) -> bool:
        """Take one step. False if none lowers the merit function."""
        point, mu, equal = self.point, self.mu, self._equal
        frames = self._frames(SPREAD)
        forces = np.empty(len(point.rows))  # the merit function's fall per unit rise of each row
        forces[equal] = self._estimates - self._stiffness * point.rows[equal]
        for frame, part in frames:
            self.duals[part] = frame.back(frame.point)
            forces[part] = mu * frame.back(frame.inverse)
        _, slopes, bends = self._pulled(point.x)
        scaled = self._scaled(frames, point.jacobian)
        newton = Newton(
            np.vstack([scaled, np.diag(np.sqrt(bends))]),
            self.functions.curvature(point.x, self.duals),
            point.gradient + slopes - forces @ point.jacobian,
        )
        short, _, promise = newton.step(np.sqrt(mu))
        self.centred = promise <= CENTRED * mu
        step = None
        if promise <= STATIONARY * mu and newton.least_bend < SADDLE:
            step = self._search(newton.escape, newton, frames, scaled)
            self.centred = step is None
        if step is None:
            step = self._search(newton.step, newton, frames, scaled)
        change = scaled @ (short if step is None else step)
        self.duals[equal] = forces[equal] - np.sqrt(self._stiffness) * change[equal]
        for frame, part in frames:
            move = mu * frame.inverse - frame.point - change[part]
            share = BOUNDARY / max(BOUNDARY, frame.shrinkage(move))
            self.duals[part] = frame.back(frame.point + share * move)
        return step is not None

    def _search(
        self,
        propose: Callable[[float], tuple[Array, float, float]],
        newton: Newton,
        frames: Frames,
        scaled: Array,
    ) -> Array | None:
        """Narrow the trust region until a step succeeds, and give that step."""
        merit = self._merit(self.point.x, self.point.cost, self.point.rows)
        merit += 1e-14 * abs(merit)  # Near the end, a step gains less than rounding loses.
        unit = np.sqrt(self.mu)
        radius = self._radius
        while radius > LEAST_RADIUS:
            step, length, promise = propose(radius * unit)
            change = scaled @ step
            shrinkage = max([0.0, *(frame.shrinkage(change[part]) for frame, part in frames)])
            if shrinkage > BOUNDARY:
                radius = 0.95 * BOUNDARY / shrinkage * length / unit
                continue
            try:
                reached, x, cost, rows = self._bent(
                    step, merit - EXCELLENT * promise, newton, frames
                )
                if reached <= merit - ENOUGH * promise:
                    self.point = Point(x, cost, rows, *self.functions.slopes(x))
                    good = reached <= merit - GOOD * promise
                    self._radius = max(radius, 2 * length / unit) if good else radius
                    return step
            except ArithmeticError:
                pass  # A shorter step may have a value.
            radius = length / unit / 2
        return None

    def _bent(
        self, step: Array, aim: float, newton: Newton, frames: Frames
    ) -> tuple[float, Array, float, Array]:
        """The merit, x, f and c at the end of a step.

        A straight step soon leaves a curved boundary. Unless the merit reaches `aim`, the step is
        bent back, so that the rows are nearly what their linearisation promised.
        """
        promised = self.point.rows + self.point.jacobian @ step
        x = self.point.x + step
        cost, rows = self.functions.values(x)
        trials = [(self._merit(x, cost, rows), x, cost, rows)]
        with contextlib.suppress(ArithmeticError):
            while trials[-1][0] > aim and len(trials) <= CORRECTIONS:
                x = x + newton.correction(self._scaled(frames, (rows - promised)[:, None])[:, 0])
                cost, rows = self.functions.values(x)
                trials.append((self._merit(x, cost, rows), x, cost, rows))
        return min(trials, key=lambda trial: trial[0])
