"""Projected Newton steps from many seeds at once, to find which minima deserve Ipopt."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.region import Region
from superhedge.exchange.separation.newton import newton_step
from superhedge.exchange.settings import Settings


@dataclass(frozen=True)
class Landscape:
    """A function of (box, unit points) and its gradient, in shares of the problem's scale.

    With a `region`, descent stays inside it, and slides along its boundary.
    """

    values: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]
    region: Region | None

    def visit(self, box: Array, unit: Array, *kept: Mask) -> "Seeds":
        """The nearest points of the region, or inf. `kept` are the coordinates and sides held."""
        if self.region is None:
            return Seeds(box, unit, self.values(box, unit))
        unit, arrived = self.region.project(box, unit, *kept)
        return Seeds(box, unit, np.where(arrived, self.values(box, unit), np.inf))


@dataclass(frozen=True)
class Seeds:
    box: Array
    unit: Array
    value: Array

    def __len__(self) -> int:
        return len(self.box)

    def __getitem__(self, rows: Array | slice) -> "Seeds":
        return Seeds(self.box[rows], self.unit[rows], self.value[rows])

    @staticmethod
    def join(parts: list["Seeds"]) -> "Seeds":
        fields = ("box", "unit", "value")
        return Seeds(*(np.concatenate([getattr(part, name) for part in parts]) for name in fields))

    def distinct(self, cell: float) -> Array:
        """Rows of the lowest seed in each cell of this size, lowest first."""
        order = np.argsort(self.value, kind="stable")
        cells = np.column_stack([self.box, np.round(self.unit / cell)]).astype(np.int32)[order]
        keys = cells.view(np.dtype((np.void, 4 * cells.shape[1]))).ravel()
        return order[np.sort(np.unique(keys, return_index=True)[1])]


def descend(
    domain: Domain,
    land: Landscape,
    box: Array,
    unit: Array,
    tolerance: float,
    settings: Settings,
) -> Seeds:
    """Follow each seed down to a local minimum. Seeds that meet are merged; lowest come first."""
    seeds, precision = land.visit(box, unit), tolerance * settings.precision
    seeds = seeds[np.isfinite(seeds.value)]
    moving, rough = np.ones((2, len(seeds)), bool)
    curvature = np.full((*seeds.unit.shape, unit.shape[1]), np.nan)
    for _ in range(settings.newton_steps):
        apart = seeds.distinct(settings.same_path)
        seeds, moving, rough = seeds[apart], moving[apart], rough[apart]
        curvature = curvature[apart]
        rows = np.flatnonzero(moving)
        if not len(rows):
            break
        before, known = seeds.value[rows], curvature[rows]
        here = seeds.box[rows], seeds.unit[rows], known, rough[rows]
        step, promise, *kept = newton_step(domain, land.slopes, land.region, *here, settings)
        hopeful = before - settings.hopeless * promise < max(seeds.value[0], 0)
        worthwhile, moving[:] = hopeful & (promise > precision), False
        stepped, short = rows, abs(step).max(axis=1) < settings.short_step
        rows, step, *kept = (x[worthwhile] for x in (rows, step, *kept))
        for lengths in (np.ones(1), np.array(settings.backtrack)):
            if not len(rows):
                break
            trials = np.clip(seeds.unit[rows, None] + lengths[:, None] * step[:, None], 0, 1)
            boxes, *held = (x.repeat(len(lengths), axis=0) for x in (seeds.box[rows], *kept))
            tried = land.visit(boxes, trials.reshape(len(boxes), -1), *held)
            trials, values = tried.unit.reshape(trials.shape), tried.value.reshape(len(rows), -1)
            gain = seeds.value[rows] - values.min(axis=1)
            better = gain > 0
            seeds.unit[rows[better]] = trials[better, values.argmin(axis=1)[better]]
            seeds.value[rows[better]] = values.min(axis=1)[better]
            moving[rows] = gain > 0.1 * precision * abs(step).max(axis=1)
            rows, step, *kept = (x[~moving[rows]] for x in (rows, step, *kept))
        # A quadratic falls by half the promise. Where the step did so, its curvature serves again.
        fall = before - seeds.value[stepped]
        predicted = abs(fall - promise / 2) < settings.misprediction * promise
        rough[stepped] &= fall > settings.misprediction * promise
        curvature[stepped] = np.where((short & predicted)[:, None, None], known, np.nan)
    return seeds[seeds.distinct(settings.same_path)]
