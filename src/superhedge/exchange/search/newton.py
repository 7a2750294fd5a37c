"""One Newton step for each of many points, within the unit cube and along a region's boundary."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange import tuning
from superhedge.exchange.domain import Domain

if TYPE_CHECKING:
    from superhedge.exchange.search.region import Region

Slopes = Callable[[Array, Array], Array]


def newton_step(
    domain: Domain,
    slopes_at: Slopes,
    region: "Region | None",
    box: Array,
    unit: Array,
    curvature: Array,
) -> tuple[Array, Array, Mask, Mask]:
    """A bounded step, the fall that it promises, and the coordinates and sides that it holds.

    On a region's boundary it is Newton's step for the Lagrangian, in the tangent plane. Rows of
    `curvature` that it needs are filled in where they are NaN.
    """
    here = domain.inside(unit)
    slopes = plain = _finite(slopes_at(box, here)) * domain.free[box]
    near: Array | float = tuning.AT_FACE
    multipliers, normals = np.zeros((len(unit), 0)), np.zeros((len(unit), 0, unit.shape[1]))
    if region:
        excess, sides = region.excess(box, here)
        normals = sides * domain.free[box, None] * (excess > -tuning.AT_BOUNDARY)[..., None]
        multipliers = _multipliers(slopes, normals, unit, region.equality)
        normals *= (multipliers != 0)[..., None]
        slopes = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        near = np.where(normals.any(axis=1), tuning.AT_BOUNDARY, near)
    edge, pinned = _faces(slopes, unit, near)
    movable = domain.free[box] & ~pinned

    def differences(function: Slopes, base: Array, wanted: Mask) -> Array:
        rows, columns = np.nonzero(wanted)
        shifted, shift = here[rows], np.copysign(tuning.DIFFERENCE, 0.5 - here[rows, columns])
        shifted[np.arange(len(rows)), columns] += shift
        return ((function(box[rows], shifted) - base[rows]).T / shift).T

    if (unknown := movable & np.isnan(curvature[..., 0])).any():
        curvature[unknown] = differences(lambda *at: _finite(slopes_at(*at)), plain, unknown)
    hessian = curvature.copy()
    if region and (bent := movable & multipliers.any(axis=1, keepdims=True)).any():
        bends = differences(lambda *at: region.excess(*at)[1], sides, bent)
        hessian[bent] += np.einsum("mc,mcd->md", multipliers[bent.nonzero()[0]], bends)
    hessian = np.where(movable[:, :, None] & movable[:, None, :], hessian, 0.0)
    # Along an axis of two levels the function is nearly linear, and a step may cross all of it.
    reach = np.where(domain.nearly_linear[box], 1 / tuning.TRUST_RADIUS, 1.0) * movable
    step = _step(slopes, hessian, normals, reach, (edge - unit) * pinned)
    promise = -(slopes * step).sum(axis=1)
    # Clipped at a face, a step would zigzag. So that coordinate stops there, and the others are
    # solved again; but not inside a region, where it may meet a side first.
    rows = np.flatnonzero(multipliers.any(axis=1) | (region is None))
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
    held_sides = multipliers != 0
    if region:  # Projected back, a step that overshoots a side by far may rise. So it ends there.
        towards = (sides @ step[..., None])[..., 0].clip(1e-100)
        room = np.where(excess > -tuning.AT_BOUNDARY, np.inf, -excess / towards)
        nearest = room.min(axis=1, keepdims=True)
        held_sides |= (room == nearest) & (nearest < tuning.LANDING)
        step *= np.where(nearest < tuning.LANDING, nearest, 1.0)
    return step, promise, pinned, held_sides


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
