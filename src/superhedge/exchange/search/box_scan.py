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
        self.domain, self.box, axes = problem.domain, box, problem.domain.boxes[box]
        grid = self.domain.grid(box, density, interior=12 if region else 4)
        self.shape, self._times = grid.shape[:-1], np.empty(0)
        # If every line along the first axis has the same ticks, one point stands for each.
        timed = axes[0].dense and self.domain.free[box, 0] and not (region and 0 in region.reads)
        grid = grid.reshape(len(grid), self.shape[1] if timed else 1, -1, len(axes))
        if timed:
            self._times = self.domain.points(box, grid[0, :, 0])[:, 0]
        moved = unit = grid[:, 0].reshape(-1, len(axes))
        valid, dense = np.ones(len(unit), bool), np.array([axis.dense for axis in axes])
        if region:
            moved, valid = region.project_grid(box, unit)
        self._lines = self.domain.points(box, moved).reshape(grid[:, :1].shape)
        self.valid, self.in_place = (
            np.broadcast_to(x.reshape(len(grid), 1, -1), grid.shape[:-1]).ravel()
            for x in (valid, valid & (moved == unit)[:, dense].all(axis=1))
        )
        self._bent = bool(np.ptp(self._lines[..., ~dense], axis=2).any())
        self._columns: dict[int, Array] = {}
        self._b: Array | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.valid)

    def _at(self, times: Array) -> Array:
        """The lines at these times, if any, shaped (anchors, times, rest, coordinates)."""
        grid = self._lines.repeat(len(times) or 1, axis=1)
        if len(times):
            grid[..., 0] = times[:, None]
        return grid

    def points(self) -> Array:
        return self._at(self._times).reshape(len(self), -1)

    def _parts(self) -> Iterator[tuple[slice, Array]]:
        points = self.points()
        for start in range(0, len(points), CHUNK):
            yield slice(start, start + CHUNK), points[start : start + CHUNK]

    def has_room(self, columns: Array) -> bool:
        return len(self) * len({*columns, *self._columns}) <= MOST_CELLS / len(self.domain)

    def evaluate(self, problem: Problem, columns: Array) -> Array:
        """Make sure of these columns of a, and return b."""
        with self._lock:
            new, found = np.array([i for i in columns if i not in self._columns], int), {}
            if len(new) and self._is_smooth(problem):
                size = problem.scale / problem.unit
                found = interpolated(
                    lambda *at: self._priced(problem, *at)[:-1], self._times, new, size
                )
                new = np.setdiff1d(new, list(found))
            if len(new) or self._b is None:
                *a, b = (x.flatten() for x in self._priced(problem, self._times, new))
                found |= dict(zip(new.tolist(), a, strict=True))
                self._b = b if np.ptp(b) else np.broadcast_to(b[0], b.shape)
            self._columns = self._columns | found
            return self._b

    def _is_smooth(self, problem: Problem) -> bool:
        times, kinks = self._times, problem.kinks
        if kinks is None or len(times) < 2 * tuning.FIRST_TIMES:
            return False
        return not ((kinks > times[0]) & (kinks < times[-1])).any()

    def _priced(self, problem: Problem, times: Array, columns: Array) -> Array:
        """Those of a, and then b, each shaped (anchors, times, rest)."""
        # Neighbours share work if their anchor is the same. On a bent grid that is along time.
        order = (0, 2, 1) if self._bent else (0, 1, 2)
        grid = self._at(times).transpose(*order, 3)
        points = grid.reshape(-1, grid.shape[-1])
        table = np.empty((len(columns) + 1, len(points)))
        for part in (slice(start, start + CHUNK) for start in range(0, len(points), CHUNK)):
            table[:-1].T[part], table[-1, part] = problem.terms(points[part], columns)[:2]
        return table.reshape(-1, *grid.shape[:-1]).transpose(0, *np.add(order, 1))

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
        unit = self.domain.unit(self.box, self.points()[rows])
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
