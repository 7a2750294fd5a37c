"""The points of one box's grid, moved into the region if there is one."""

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.region import Region
from superhedge.exchange.settings import THOROUGH


class Grid:
    """`shape` is that of the anchors and the dense axes. `valid` marks the points of the region,
    and `in_place` those of them whose dense coordinates did not move.

    Where every line along the first axis has the same ticks, these are `times`, and one point
    stands for each line. Arrays on the lines are shaped (anchors, times, rest).
    """

    def __init__(self, domain: Domain, box: int, density: float, region: Region | None) -> None:
        dense = np.array([axis.dense for axis in domain.boxes[box]])
        grid = domain.grid(box, density, interior=12 if region else 4)
        timed = dense[0] and domain.free[box, 0] and not (region and 0 in region.reads)
        self.shape = grid.shape[:-1]
        grid = grid.reshape(len(grid), self.shape[1] if timed else 1, -1, len(dense))
        self._layout = grid.shape[:-1]
        self.times = domain.points(box, grid[0, :, 0])[:, 0] if timed else np.empty(0)
        unit = grid[:, 0].reshape(-1, len(dense))
        moved, valid = unit, np.ones(len(unit), bool)
        if region:
            moved, valid = region.project_grid(box, unit)
        in_place = valid & (moved == unit)[:, dense].all(axis=1)
        self.valid, self.in_place = (
            np.broadcast_to(x.reshape(len(grid), 1, -1), self._layout).ravel()
            for x in (valid, in_place)
        )
        lines = domain.points(box, moved).reshape(grid[:, :1].shape)
        self._lines = self._distinct = lines
        self._twin: Array | None = None
        if timed and np.ptp(lines[..., ~dense], axis=2).any():
            # The region has bent the anchors, so that lines share no work. At its tips they meet.
            self._merge(np.round(moved / THOROUGH.same_path), unit[:, dense], valid, in_place)

    def _merge(self, *keys: Array) -> None:
        """Lines that agree in all the `keys` become one."""
        lines, cells = self._lines, np.column_stack(keys)
        _, first, twin = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        self._distinct = lines.reshape(-1, 1, 1, np.size(lines, -1))[first]
        self._twin = twin.reshape(len(lines), -1)
        self._lines = self._distinct[self._twin].reshape(lines.shape)

    def points(self, rows: Array) -> Array:
        anchor, time, line = np.unravel_index(rows, self._layout)
        points = self._lines[anchor, 0, line]
        if len(self.times):
            points[:, 0] = self.times[time]
        return points

    def distinct(self) -> Array:
        """The points of the lines that differ, in the order that is cheapest to price."""
        return _at(self._distinct, self.times)

    def everywhere(self, values: Array) -> Array:
        """A value for each point, from those on the distinct lines."""
        if self._twin is not None:
            values = values[self._twin, :, 0].swapaxes(1, 2)
        return values.ravel()


def _at(lines: Array, times: Array) -> Array:
    points = lines.repeat(len(times) or 1, axis=1)
    if len(times):
        points[..., 0] = times[:, None]
    return points
