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


def descend(domain: Domain, land: Landscape, box: Array, unit: Array, precision: float) -> Seeds:
    """Follow each seed down to a local minimum. Seeds that meet are merged; lowest come first."""
    seeds = land.visit(box, unit)
    seeds = seeds[np.isfinite(seeds.value)]
    moving = np.ones(len(seeds), bool)
    curvature = np.full((*seeds.unit.shape, unit.shape[1]), np.nan)
    for _ in range(tuning.NEWTON_STEPS):
        apart = seeds.distinct(tuning.SAME_PATH)
        seeds, moving, curvature = seeds[apart], moving[apart], curvature[apart]
        rows = np.flatnonzero(moving)
        if not len(rows):
            break
        before, known = seeds.value[rows], curvature[rows]
        step, promise, *kept = _newton(domain, land, seeds.box[rows], seeds.unit[rows], known)
        stepped = rows
        worthwhile = before - tuning.HOPELESS * promise < max(seeds.value[0], 0)
        worthwhile &= promise > precision
        moving[:], short = False, abs(step).max(axis=1) < tuning.SHORT_STEP
        rows, step, *kept = (x[worthwhile] for x in (rows, step, *kept))
        for lengths in (np.ones(1), np.array(tuning.BACKTRACK)):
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
            moving[rows] = gain > 0.1 * precision
            rows, step, *kept = (x[~moving[rows]] for x in (rows, step, *kept))
        # A quadratic falls by half the promise. Where the step did so, its curvature serves again.
        foreseen = abs(before - seeds.value[stepped] - promise / 2) < tuning.FORESEEN * promise
        curvature[stepped] = np.where((short & foreseen)[:, None, None], known, np.nan)
    return seeds[seeds.distinct(tuning.SAME_PATH)]


def _newton(
    domain: Domain, land: Landscape, box: Array, unit: Array, curvature: Array
) -> tuple[Array, Array, Mask, Mask]:
    """A bounded step, the fall that it promises, and the coordinates and sides that it holds.

    On a region's boundary it is Newton's step for the Lagrangian, in the tangent plane. Rows of
    `curvature` that it needs are filled in where they are NaN.
    """
    here = domain.inside(unit)
    slopes = plain = _finite(land.slopes(box, here)) * domain.free[box]
    near: Array | float = tuning.AT_FACE
    multipliers, normals = np.zeros((len(unit), 0)), np.zeros((len(unit), 0, unit.shape[1]))
    if region := land.region:
        excess, sides = region.excess(box, here)
        normals = sides * domain.free[box, None] * (excess > -tuning.AT_BOUNDARY)[..., None]
        multipliers = _multipliers(slopes, normals, unit, region.equality)
        normals *= (multipliers != 0)[..., None]
        slopes = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        near = np.where(normals.any(axis=1), tuning.AT_BOUNDARY, near)
    edge, pinned = _faces(slopes, unit, near)
    movable = domain.free[box] & ~pinned

    def differences(function: Callable[[Array, Array], Array], base: Array, wanted: Mask) -> Array:
        rows, columns = np.nonzero(wanted)
        shifted, shift = here[rows], np.copysign(tuning.DIFFERENCE, 0.5 - here[rows, columns])
        shifted[np.arange(len(rows)), columns] += shift
        return ((function(box[rows], shifted) - base[rows]).T / shift).T

    if (unknown := movable & np.isnan(curvature[..., 0])).any():
        curvature[unknown] = differences(lambda *at: _finite(land.slopes(*at)), plain, unknown)
    hessian = curvature.copy()
    if region and (bent := movable & multipliers.any(axis=1, keepdims=True)).any():
        bends = differences(lambda *at: region.excess(*at)[1], sides, bent)
        hessian[bent] += np.einsum("mc,mcd->md", multipliers[bent.nonzero()[0]], bends)
    hessian = np.where(movable[:, :, None] & movable[:, None, :], hessian, 0.0)
    # Along an axis of two levels the function is nearly linear, and a step may cross all of it.
    reach = np.where(domain.nearly_linear[box], 1 / tuning.TRUST_RADIUS, 1.0) * movable
    step = _step(slopes, hessian, normals, reach, (edge - unit) * pinned)
    promise, rows = (
        -(slopes * step).sum(axis=1),
        np.flatnonzero(multipliers.any(axis=1) | (region is None)),
    )
    # Clipped at a face, a step would leave its side. So it stops there, and is solved again.
    for _ in range(tuning.FACES):
        room = np.where(step > 0, 1 - unit, unit)[rows] / abs(step[rows]).clip(1e-300)
        room[pinned[rows] | (step[rows] == 0)] = np.inf
        crosses = room.min(axis=1, initial=np.inf) < 1
        if not len(rows := rows[crosses]):
            break
        first = np.eye(unit.shape[1], dtype=bool)[room[crosses].argmin(axis=1)]
        held = pinned[rows] | first
        given = (np.clip(unit[rows] + step[rows], 0, 1) - unit[rows]) * held
        again = _step(slopes[rows], hessian[rows], normals[rows], reach[rows] * ~held, given)
        falls = (slopes[rows] * again).sum(axis=1) < 0
        rows = rows[falls]
        step[rows], pinned[rows] = again[falls], held[falls]
    return step, promise, pinned, multipliers != 0


def _step(slopes: Array, hessian: Array, normals: Array, reach: Array, given: Array) -> Array:
    """It adds to the `given` moves, where `reach` is not zero, and ends in the tangent plane."""
    bent = hessian * reach[:, :, None] * reach[:, None, :]
    if normals.size:
        inverse = _inverse(normals * reach[:, None])
        given = given - reach * (inverse @ (normals @ given[..., None]))[..., 0]
        across = inverse @ (normals * reach[:, None])
        tangent = np.eye(given.shape[1]) - across
        bent = tangent @ bent @ tangent + across
    slopes = (slopes + (hessian @ given[..., None])[..., 0]) * reach
    if normals.size:
        slopes = (tangent @ slopes[..., None])[..., 0]
    bends, axes = np.linalg.eigh((bent + bent.transpose(0, 2, 1)) / 2)
    along = np.einsum("md,mdk->mk", slopes, axes)
    along /= np.maximum(np.maximum(bends, abs(along) / tuning.TRUST_RADIUS), 1e-14)
    return given - np.einsum("mdk,mk->md", axes, along) * reach


def _inverse(normals: Array) -> Array:
    if normals.shape[1] > 1:
        return np.linalg.pinv(normals, 1e-6)
    return normals.swapaxes(1, 2) / (normals**2).sum(axis=2, keepdims=True).clip(1e-300)


def _finite(slopes: Array) -> Array:
    return np.where(np.isfinite(slopes), slopes, 0.0)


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
        multipliers = -np.einsum("md,mdc->mc", slopes, _inverse(used))
        multipliers *= (multipliers > 0) | equality
        pull = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        pinned = _faces(pull, unit, tuning.AT_BOUNDARY)[1]
        binding = (multipliers != 0) | (np.einsum("mcd,md->mc", normals, pull * ~pinned) < 0)
    return multipliers
