"""Projected Newton steps from many seeds at once, to find which dips deserve Ipopt."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange import tuning
from superhedge.exchange.domain import Domain

if TYPE_CHECKING:  # It needs Pyomo, and a scan may start before that is imported.
    from superhedge.exchange.search.region import Region


@dataclass(frozen=True)
class Landscape:
    """A function of (box, unit points) and its gradient, in shares of the problem's scale.

    With a `region`, descent stays inside it, and slides along its boundary.
    """

    values: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]
    region: "Region | None"

    def visit(self, box: Array, unit: Array, held: Mask | None = None) -> "Seeds":
        """The nearest points of the region, but for `held` coordinates; inf where there is none."""
        if self.region is None:
            return Seeds(box, unit, self.values(box, unit))
        unit, arrived = self.region.project(box, unit, held)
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


def descend(domain: Domain, land: Landscape, box: Array, unit: Array, precision: float) -> Seeds:
    """Follow each seed down to a local minimum. Seeds that meet are merged; lowest come first."""
    seeds = land.visit(box, unit)
    seeds = seeds[np.isfinite(seeds.value)]
    moving = np.ones(len(seeds), bool)
    for _ in range(tuning.NEWTON_STEPS):
        kept = seeds.distinct(tuning.SAME_PATH)
        seeds, moving = seeds[kept], moving[kept]
        rows = np.flatnonzero(moving)
        if not len(rows):
            break
        step, promise, pinned = _newton(domain, land, seeds.box[rows], seeds.unit[rows])
        worthwhile = seeds.value[rows] - tuning.HOPELESS * promise < max(seeds.value[0], 0)
        worthwhile &= promise > precision
        moving[:] = False
        rows, step, pinned = rows[worthwhile], step[worthwhile], pinned[worthwhile]
        for lengths in (np.ones(1), np.array(tuning.BACKTRACK)):
            if not len(rows):
                break
            trials = np.clip(seeds.unit[rows, None] + lengths[:, None] * step[:, None], 0, 1)
            boxes, held = (x.repeat(len(lengths), axis=0) for x in (seeds.box[rows], pinned))
            tried = land.visit(boxes, trials.reshape(held.shape), held)
            trials, values = tried.unit.reshape(trials.shape), tried.value.reshape(len(rows), -1)
            gain = seeds.value[rows] - values.min(axis=1)
            better = gain > 0
            seeds.unit[rows[better]] = trials[better, values.argmin(axis=1)[better]]
            seeds.value[rows[better]] = values.min(axis=1)[better]
            moving[rows] = gain > 0.1 * precision
            rows, step, pinned = (x[~moving[rows]] for x in (rows, step, pinned))
    return seeds[seeds.distinct(tuning.SAME_PATH)]


def _newton(domain: Domain, land: Landscape, box: Array, unit: Array) -> tuple[Array, Array, Mask]:
    """A step of bounded length, the fall that it promises, and the coordinates held at a face.

    On a region's boundary it is Newton's step for the Lagrangian, in the tangent plane.
    """
    here = domain.inside(unit)
    slopes = np.nan_to_num(land.slopes(box, here), posinf=0, neginf=0) * domain.free[box]
    near: Array | float = tuning.AT_FACE
    if region := land.region:
        excess, normals = region.excess(box, here)
        normals = normals * domain.free[box, None] * (excess > -tuning.AT_BOUNDARY)[..., None]
        multipliers = _multipliers(slopes, normals, unit, region.equality)
        normals *= (multipliers != 0)[..., None]
        slopes = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        near = np.where(normals.any(axis=1), tuning.AT_BOUNDARY, near)
    edge, pinned = _faces(slopes, unit, near)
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
        if region:
            change += np.einsum(
                "mc,mcd->md", multipliers[rows], region.excess(box[rows], shifted)[1]
            )
        hessian[rows, columns] = change * movable[rows] / shift[:, None]
    # Along an axis of two levels the function is nearly linear, and a step may cross all of it.
    reach = np.where(domain.nearly_linear[box], 1 / tuning.TRUST_RADIUS, 1.0)
    hessian *= reach[:, :, None] * reach[:, None, :]
    if region:
        normals = normals * (movable * reach)[:, None]
        across = np.linalg.pinv(normals, 1e-6) @ normals
        tangent = np.eye(unit.shape[1]) - across
        hessian = tangent @ hessian @ tangent + across
    bends, axes = np.linalg.eigh((hessian + hessian.transpose(0, 2, 1)) / 2)
    along = np.einsum("md,mdk->mk", slopes * movable * reach, axes)
    along /= np.maximum(np.maximum(bends, abs(along) / tuning.TRUST_RADIUS), 1e-14)
    step = np.where(pinned, edge - unit, -np.einsum("mdk,mk->md", axes, along) * movable * reach)
    return step, -(slopes * step).sum(axis=1), pinned


def _faces(slopes: Array, unit: Array, near: Array | float) -> tuple[Array, Mask]:
    """The face that each coordinate falls towards, and whether it is there."""
    edge = np.where(slopes > 0, 0.0, 1.0)
    return edge, (abs(edge - unit) < near) & (slopes != 0)


def _multipliers(slopes: Array, normals: Array, unit: Array, equality: Mask) -> Array:
    """Least squares, with the faces and the constraints that bind found by iteration."""
    multipliers = np.zeros(normals.shape[:2])
    binding, pinned = abs(normals).sum(axis=2) > 0, np.zeros(unit.shape, bool)
    for _ in range(2 + 2 * normals.shape[1]):
        used = normals * binding[..., None] * ~pinned[:, None]
        multipliers = -np.einsum("md,mdc->mc", slopes, np.linalg.pinv(used, 1e-6))
        multipliers *= (multipliers > 0) | equality
        pull = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        pinned = _faces(pull, unit, tuning.AT_BOUNDARY)[1]
        binding = (multipliers != 0) | (np.einsum("mcd,md->mc", normals, pull * ~pinned) < 0)
    return multipliers
