"""Projected Newton steps from many seeds at once, to find which dips deserve Ipopt."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import tuning
from superhedge.exchange.domain import Domain


@dataclass(frozen=True)
class Landscape:
    """A function of (box, unit points) and its gradient, in shares of the problem's scale."""

    values: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]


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


def descend(domain: Domain, land: Landscape, box: Array, unit: Array, precision: float) -> Seeds:
    """Follow each seed down to a local minimum. Seeds that meet are merged; lowest come first."""
    seeds = Seeds(box, unit.copy(), land.values(box, unit))
    seeds = seeds[np.isfinite(seeds.value)]
    moving = np.ones(len(seeds), bool)
    for _ in range(tuning.NEWTON_STEPS):
        kept = seeds.distinct(tuning.SAME_PATH)
        seeds, moving = seeds[kept], moving[kept]
        rows = np.flatnonzero(moving)
        if not len(rows):
            break
        step, promise = _newton(domain, land, seeds.box[rows], seeds.unit[rows])
        worthwhile = seeds.value[rows] - tuning.HOPELESS * promise < max(seeds.value[0], 0)
        worthwhile &= promise > precision
        moving[:] = False
        rows, step = rows[worthwhile], step[worthwhile]
        for lengths in (np.ones(1), np.array(tuning.BACKTRACK)):
            if not len(rows):
                break
            trials = np.clip(seeds.unit[rows, None] + lengths[:, None] * step[:, None], 0, 1)
            flat = trials.reshape(-1, trials.shape[2])
            values = land.values(np.repeat(seeds.box[rows], len(lengths)), flat)
            values = values.reshape(len(rows), -1)
            gain = seeds.value[rows] - values.min(axis=1)
            better = gain > 0
            seeds.unit[rows[better]] = trials[better, values.argmin(axis=1)[better]]
            seeds.value[rows[better]] = values.min(axis=1)[better]
            moving[rows] = gain > 0.1 * precision
            rows, step = rows[~moving[rows]], step[~moving[rows]]
    return seeds[seeds.distinct(0.002)]


def _newton(domain: Domain, land: Landscape, box: Array, unit: Array) -> tuple[Array, Array]:
    """A step of bounded length, and the fall that the gradient promises along it."""
    here = domain.inside(unit)
    slopes = np.nan_to_num(land.slopes(box, here), posinf=0, neginf=0) * domain.free[box]
    edge = np.where(slopes > 0, 0.0, 1.0)
    pinned = (abs(edge - unit) < 5e-4) & (slopes != 0)
    movable = domain.free[box] & ~pinned
    rows, columns = np.nonzero(movable)
    hessian = np.zeros((*unit.shape, unit.shape[1]))
    if len(rows):
        shifted, shift = (
            here[rows],
            np.where(here[rows, columns] < 0.5, tuning.DIFFERENCE, -tuning.DIFFERENCE),
        )
        shifted[np.arange(len(rows)), columns] += shift
        change = np.nan_to_num(land.slopes(box[rows], shifted), posinf=0, neginf=0) - slopes[rows]
        hessian[rows, columns] = change * movable[rows] / shift[:, None]
    # Along an axis of two levels the function is nearly linear, and a step may cross all of it.
    reach = np.where(domain.nearly_linear[box], 1 / tuning.TRUST_RADIUS, 1.0)
    hessian *= reach[:, :, None] * reach[:, None, :]
    bends, axes = np.linalg.eigh((hessian + hessian.transpose(0, 2, 1)) / 2)
    along = np.einsum("md,mdk->mk", slopes * movable * reach, axes)
    along /= np.maximum(np.maximum(bends, abs(along) / tuning.TRUST_RADIUS), 1e-14)
    step = np.where(pinned, edge - unit, -np.einsum("mdk,mk->md", axes, along) * movable * reach)
    return step, -(slopes * step).sum(axis=1)
