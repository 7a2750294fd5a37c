"""The slack on one box's grid. Rows do not depend on the weights, so each is evaluated once."""

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange import tuning
from superhedge.exchange.problem import Problem, Terms
from superhedge.exchange.search.descent import Seeds
from superhedge.exchange.search.grid import Grid
from superhedge.exchange.search.in_time import Column, interpolated

if TYPE_CHECKING:  # It needs Pyomo, and a scan may start before that is imported.
    from superhedge.exchange.search.region import Region

CHUNK = 4096
MOST_CELLS = 1.5e8  # 1.2 GB in all; a box that needs more than its share is priced anew each time


class BoxScan:
    """A column is evaluated when a weight on it first differs from zero."""

    def __init__(self, problem: Problem, box: int, density: float, region: "Region | None") -> None:
        self.domain, self.box = problem.domain, box
        self.grid = Grid(self.domain, box, density, region)
        self._columns: dict[int, Column] = {}
        self._b: Array | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.grid.valid)

    def has_room(self, columns: Array) -> bool:
        shares = len(self.domain) + 1  # one is for the box that is being read
        return len(self) * len({*columns, *self._columns}) <= MOST_CELLS / shares

    def evaluate(self, problem: Problem, columns: Array) -> Array:
        """Make sure of these columns of a, and return b on the grid's distinct lines."""
        grid, times = self.grid, self.grid.times

        def priced(times: Array, columns: Array) -> Array:
            """Those of a, and then b, on the grid's distinct lines."""
            points = grid.distinct(times)
            table = np.empty((len(columns) + 1, *points.shape[:-1]))
            rows = table.reshape(len(table), -1).T
            for part, some in _parts(points.reshape(len(rows), -1)):
                rows[part, :-1], rows[part, -1] = problem.terms(some, columns)[:2]
            return table

        with self._lock:
            new, found = np.array([i for i in columns if i not in self._columns], int), {}
            if len(new) and problem.gentle and len(times) >= 2 * tuning.FIRST_TIMES:
                gentle = new[problem.gentle(times[0], times[-1])[new]]
                size = problem.scale / problem.unit
                found = interpolated(lambda *at: priced(*at)[:-1], times, gentle, size)
                new = np.setdiff1d(new, list(found))
            if len(new) or self._b is None:
                *a, b = priced(times, new)
                found |= dict(zip(new.tolist(), map(Column, a), strict=True))
                self._b = b.flatten() if np.ptp(b) else np.broadcast_to(b.max(), b.size)
            self._columns = self._columns | found
            return self._b

    def slack(self, problem: Problem, weights: Array) -> Array:
        support = problem.support[self.box]
        held = support[weights[support] != 0]
        lines = self.grid.distinct(self.grid.times)
        points = lines.reshape(-1, lines.shape[-1])
        if self.has_room(held):
            b, a = self.evaluate(problem, held), np.empty((len(held), len(points)))
            for row, i in zip(a, held, strict=True):
                row[:] = self._columns[i].at_all_times().ravel()
            slack = [
                problem.slack_from(some, Terms(a[:, part].T, b[part]), held, weights)
                for part, some in _parts(points)
            ]
        else:
            slack = [problem.slack(some, weights) for _, some in _parts(points)]
        return self.grid.everywhere(np.concatenate(slack).reshape(lines.shape[:-1]))

    def dips(self, values: Array) -> tuple[Seeds, Mask]:
        """Minima along the dense axes, and which of them are lowest over all anchors too."""
        values = np.where(self.grid.valid, values, np.inf).reshape(self.grid.shape)
        lowest = grid_minima(values) & np.isfinite(values)
        leading = np.zeros(values.shape, bool)
        envelope = grid_minima(values.min(axis=0, keepdims=True))
        np.put_along_axis(leading, values.argmin(axis=0, keepdims=True), envelope, axis=0)
        rows = np.flatnonzero(lowest)
        unit = self.domain.unit(self.box, self.grid.points(rows))
        seeds = Seeds(np.full(len(rows), self.box), unit, values.ravel()[rows])
        return seeds, leading.ravel()[rows]


def _parts(points: Array) -> Iterator[tuple[slice, Array]]:
    for start in range(0, len(points), CHUNK):
        yield slice(start, start + CHUNK), points[start : start + CHUNK]


def grid_minima(values: Array) -> Mask:
    """Along all axes but the first. Strict on one side only, so that a plateau counts once."""
    lowest = np.ones(values.shape, bool)
    for axis in range(1, values.ndim):
        along, flags = np.moveaxis(values, axis, 0), np.moveaxis(lowest, axis, 0)
        flags[1:] &= along[1:] < along[:-1]
        flags[:-1] &= along[:-1] <= along[1:]
    return lowest
