"""The search's grid on one box. Rows do not depend on the weights, so each is evaluated once."""

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange import tuning
from superhedge.exchange.problem import Problem, Terms
from superhedge.exchange.search.descent import Seeds
from superhedge.exchange.search.in_time import interpolated

if TYPE_CHECKING:  # It needs Pyomo, and a scan may start before that is imported.
    from superhedge.exchange.search.region import Region

CHUNK = 4096
MOST_CELLS = 1.5e8  # 1.2 GB in all; a box that needs more than its share is priced anew each time


class BoxScan:
    """One box's grid. A column is evaluated when a weight on it first differs from zero."""

    def __init__(self, problem: Problem, box: int, density: float, region: "Region | None") -> None:
        self.domain, self.box = problem.domain, box
        grid = self.domain.grid(box, density, interior=12 if region else 4)
        self.shape, unit = grid.shape[:-1], grid.reshape(-1, grid.shape[-1])
        self.valid: Mask = np.ones(len(unit), bool)
        self.in_place = self.valid
        self._dense = [axis.dense for axis in self.domain.boxes[box]]
        table = unit.reshape(len(grid), -1, unit.shape[1])
        if region:
            moved, self.valid = region.project_grid(box, unit)
            self.in_place = self.valid & (moved == unit)[:, self._dense].all(axis=1)
            self._mesh = self._anchors = self.domain.points(box, moved.reshape(table.shape))
        else:  # Each axis is warped alone, so the anchors and one mesh give every point.
            self._anchors, self._mesh = (
                self.domain.points(box, x) for x in (table[:, :1], table[:1])
            )
        self._columns: dict[int, Array] = {}
        self._b: Array | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.valid)

    def points(self, rows: Array | slice = slice(None)) -> Array:
        anchor, node = np.divmod(np.arange(len(self))[rows], len(self) // self.shape[0])
        mesh, anchors = np.broadcast_arrays(self._mesh, self._anchors)
        return np.where(self._dense, mesh[anchor, node], anchors[anchor, node])

    def _grid(self) -> Array:
        return np.where(self._dense, self._mesh, self._anchors)

    def _parts(self) -> Iterator[tuple[slice, Array]]:
        points = self._grid().reshape(len(self), -1)
        for start in range(0, len(points), CHUNK):
            yield slice(start, start + CHUNK), points[start : start + CHUNK]

    def has_room(self, columns: Array) -> bool:
        return len(self) * len({*columns, *self._columns}) <= MOST_CELLS / len(self.domain)

    def evaluate(self, problem: Problem, columns: Array) -> Array:
        """Make sure of these columns of a, and return b."""
        with self._lock:
            new = np.array([i for i in columns if i not in self._columns], int)
            found = self._columns | self._in_time(problem, new)
            new = np.setdiff1d(new, list(found))
            if len(new) or self._b is None:
                a, b = np.empty((len(new), len(self))), np.empty(len(self))
                for part, points in self._parts():
                    a.T[part], b[part] = problem.terms(points, new)[:2]
                found |= dict(zip(new.tolist(), a, strict=True))
                self._b = b if np.ptp(b) else np.broadcast_to(b[0], b.shape)
            self._columns = found
            return self._b

    def _in_time(self, problem: Problem, columns: Array) -> dict[int, Array]:
        """Those that can be interpolated: where every line of the grid along time is alike."""
        start, end = self.domain.boxes[self.box][0].low, self.domain.boxes[self.box][0].high
        if problem.kinks is None or ((problem.kinks > start) & (problem.kinks < end)).any():
            return {}
        if not len(columns) or start == end or self.shape[1] < 2 * tuning.FIRST_TIMES:
            return {}
        grid = self._grid().reshape(*self.shape[:2], -1, len(self._dense))
        times, first = grid[0, :, 0, 0], grid[:, :1]
        if (grid[..., 1:] != first[..., 1:]).any() or (grid[..., 0] != times[:, None]).any():
            return {}

        def priced(times: Array, columns: Array) -> Array:
            points = first.repeat(len(times), axis=1)
            points[..., 0] = times[:, None]
            a = problem.terms(points.reshape(-1, points.shape[-1]), columns).a
            return a.T.reshape(len(columns), *points.shape[:-1])

        return interpolated(priced, times, columns, problem.scale / problem.unit)

    def slack(self, problem: Problem, weights: Array) -> Array:
        support = problem.support[self.box]
        held = support[weights[support] != 0]
        if not self.has_room(held):
            return np.concatenate([problem.slack(points, weights) for _, points in self._parts()])
        owed, slack = self.evaluate(problem, held), np.empty(len(self))
        for part, points in self._parts():
            a = np.array([self._columns[i][part] for i in held]).reshape(len(held), len(points)).T
            slack[part] = problem.slack_from(points, Terms(a, owed[part]), held, weights)
        return slack

    def dips(self, values: Array) -> tuple[Seeds, Mask]:
        """Minima along the dense axes, and which of them are lowest over all anchors too."""
        values = np.where(self.valid, values, np.inf).reshape(self.shape)
        lowest = grid_minima(values) & np.isfinite(values)
        leading = np.zeros(self.shape, bool)
        envelope = grid_minima(values.min(axis=0, keepdims=True))
        np.put_along_axis(leading, values.argmin(axis=0, keepdims=True), envelope, axis=0)
        rows = np.flatnonzero(lowest)
        unit = self.domain.unit(self.box, self.points(rows))
        seeds = Seeds(np.full(len(rows), self.box), unit, values.ravel()[rows])
        return seeds, leading.ravel()[rows]


def grid_minima(values: Array) -> Mask:
    """Along all axes but the first. Strict on one side only, so that a plateau counts once."""
    lowest = np.ones(values.shape, bool)
    for axis in range(1, values.ndim):
        along, flags = np.moveaxis(values, axis, 0), np.moveaxis(lowest, axis, 0)
        flags[1:] &= along[1:] < along[:-1]
        flags[:-1] &= along[:-1] <= along[1:]
    return lowest
