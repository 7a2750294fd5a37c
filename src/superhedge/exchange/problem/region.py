"""Constraints that narrow the domain, evaluated for many points at once."""

from collections.abc import Sequence

import numpy as np
from pyomo.core import Constraint, Var

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem.domain import Domain, spread
from superhedge.exchange.problem.sides import least_norm
from superhedge.exchange.problem.slack import Floor
from superhedge.modeling.enclosure import Hull, enclose
from superhedge.modeling.formula import Formula
from superhedge.modeling.nlp.compiler import Compiled

INSIDE = 1e-9  # how far inside an inequality a projection aims, in the unit cube


class Region:
    """Pyomo constraints on the point alone. Excess is about a distance in the unit cube."""

    def __init__(
        self, domain: Domain, constraints: Sequence[Constraint], point: Sequence[Var]
    ) -> None:
        self.domain = domain
        sides = [
            (sign * (constraint.body - bound), constraint.lb == constraint.ub)
            for constraint in constraints
            for bound, sign in ((constraint.lb, -1), (constraint.ub, 1))
            if bound is not None
        ]
        self.text = [str(side) for side, _ in sides]
        self.equality = np.array([equality for _, equality in sides])
        self._allowed = 1e-12 * self.equality
        self.compiled = Compiled(
            [side for side, _ in sides], point, [[j] for j in range(len(point))]
        )
        self._formula = Formula([side for side, _ in sides], {})
        place = {id(x): j for j, x in enumerate(point)}
        self._inputs = [place[id(x)] for x in self._formula.inputs]
        self.reads = np.unique([j for _, j in self.compiled.jacobian]).astype(int)  # coordinates
        self._values, self._gradients = self.compiled.values(True), self.compiled.gradients(True)
        self._grids: dict[tuple[object, ...], tuple[Array, Mask]] = {}
        self._size = np.ones(len(sides))
        box, unit = np.arange(64) % len(domain), spread(64, len(point))
        sizes = np.nan_to_num(np.linalg.norm(self.excess(box, unit)[1], axis=2), posinf=0)
        self._size = np.where(sizes.any(axis=0), np.median(sizes, axis=0), 1.0)
        self._size[self._size == 0] = 1.0

    def excess(self, box: Array, unit: Array) -> tuple[Array, Array]:
        """Positive outside: (points, sides), and its slopes in the unit cube."""
        points, stretch = self.domain.warp(box, unit)
        given = list(points.T), list(stretch.T), self.compiled.parameters()
        excess = np.empty((len(unit), len(self._size)))
        slopes = np.zeros((*excess.shape, unit.shape[1]))
        with np.errstate(all="ignore"):
            for side, values in enumerate(self._values(*given)):
                excess[:, side] = values
            for (side, j), slope in zip(
                self.compiled.jacobian, self._gradients(*given), strict=True
            ):
                slopes[:, side, j] = slope
        return _finite(excess / self._size, 1e6), _finite(slopes / self._size[:, None], 0.0)

    def excess_at(self, points: Array) -> Array:
        """The same at any points, without slopes."""
        with np.errstate(all="ignore"):
            sides = self._values(list(points.T), [], self.compiled.parameters())
        excess = np.column_stack(np.broadcast_arrays(points[:, 0], *sides)[1:]) / self._size
        return _finite(excess, 1e6)

    def floor(self, points: Array, hull: Hull) -> Floor | None:
        """Of `excess_at`, as `Slack.floor` is of a slack."""
        found = enclose(self._formula, points.T[self._inputs], [True] * len(self._inputs), hull)
        return (
            None if found is None else Floor(_finite(found.low.T / self._size, -1e6), found.steep)
        )

    def nearest(self, points: Array) -> Array:
        """Points of the region near these; fewer, if some have none."""
        box = self.domain.locate(points)
        box, points = box[box >= 0], points[box >= 0]
        unit, arrived = self.project(box, self.domain.unit(box, points))
        return self.domain.points(box, unit)[arrived]

    def holds(self, box: Array, unit: Array) -> Mask:
        return (self.excess(box, unit)[0] - self._allowed).max(axis=1) <= 0

    def project_grid(self, box: int, unit: Array) -> tuple[Array, Mask]:
        """`project` for a grid, where many points differ only in what no constraint reads.

        The dense axes move only where they must, or the grid would have holes near the boundary.
        """
        read = np.ascontiguousarray(unit[:, self.reads])
        key = read.tobytes(), *(self.domain.boxes[box][j] for j in self.reads)
        if key not in self._grids:  # Boxes mostly differ only in time.
            self._grids[key] = self._project_distinct(box, unit, read)
        whole = unit.copy()
        whole[:, self.reads], arrived = self._grids[key]
        return whole, arrived

    def _project_distinct(self, box: int, unit: Array, read: Array) -> tuple[Array, Mask]:
        keys = read.view(np.dtype((np.void, 8 * len(self.reads)))).ravel()
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        boxes, dense = np.full(len(first), box), [axis.dense for axis in self.domain.boxes[box]]
        moved = self.project(boxes, unit[first], np.tile(dense, (len(first), 1)))[0]
        moved, arrived = self.project(boxes, moved)
        return moved[:, self.reads][same], arrived[same]

    def project(
        self, box: Array, unit: Array, held: Mask | None = None, onto: Mask | None = None
    ) -> tuple[Array, Mask]:
        """Move points into the region by Gauss-Newton steps. Also says which ones arrived.

        Coordinates that are `held` do not move, and such points get fewer steps. A point goes
        `onto` the sides that it marks from within too, as in the unit cube a side may be concave.
        """
        unit, todo = unit.copy(), np.arange(len(unit))
        onto = np.zeros((len(unit), len(self.equality)), bool) if onto is None else onto
        for _ in range(60 if held is None else 12):
            excess, slopes = self.excess(box[todo], unit[todo])
            off = ((excess > self._allowed) | (onto[todo] & (excess < -10 * INSIDE))).any(axis=1)
            todo, excess, slopes = todo[off], excess[off], slopes[off]
            if not len(todo):
                break
            # Sides just reached stay in the step, or it would zigzag into a corner.
            active = (onto[todo] | (excess > np.where(self.equality, 0, -10 * INSIDE)))[..., None]
            target = (excess + INSIDE * ~self.equality)[..., None] * active
            slopes, here = slopes * active, unit[todo]
            if held is not None:
                slopes *= ~held[todo, None]
            step = (least_norm(slopes) @ target)[..., 0]
            blocked = ((here <= 0) & (step > 0)) | ((here >= 1) & (step < 0))
            if blocked.any():
                step = (least_norm(slopes * ~blocked[:, None, :]) @ target)[..., 0]
            step /= np.maximum(1, abs(step).max(axis=1, keepdims=True) / 0.3)
            unit[todo] = np.clip(here - step, 0, 1)
        arrived = np.ones(len(unit), bool)
        if len(todo):
            arrived[todo] = self.holds(box[todo], unit[todo])
        return unit, arrived


def _finite(x: Array, nan: float) -> Array:
    return x if np.isfinite(x).all() else np.nan_to_num(x, nan=nan, posinf=1e6, neginf=-1e6)
