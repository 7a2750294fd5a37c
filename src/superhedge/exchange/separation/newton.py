"""One Newton step for each of many points, within the unit cube and along a region's boundary."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.region import Region
from superhedge.exchange.problem.sides import least_norm
from superhedge.exchange.settings import Settings

Slopes = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class _Quadratic:
    """A model of the Lagrangian at each point. `reach` scales the coordinates that may move."""

    slopes: Array
    hessian: Array
    normals: Array
    reach: Array
    settings: Settings

    def step(self, given: Array, held: Mask, rows: Array | slice = slice(None)) -> Array:
        """It adds to the `given` moves of the `held` coordinates, and ends in the tangent plane."""
        hessian, normals, reach = self.hessian[rows], self.normals[rows], self.reach[rows] * ~held
        bent = hessian * reach[:, :, None] * reach[:, None, :]
        if normals.size:
            inverse = least_norm(normals * reach[:, None])
            given = given - reach * (inverse @ (normals @ given[..., None]))[..., 0]
            across = inverse @ (normals * reach[:, None])
            tangent = np.eye(given.shape[1]) - across
            bent = tangent @ bent @ tangent + across
        slopes = (self.slopes[rows] + (hessian @ given[..., None])[..., 0]) * reach
        if normals.size:
            slopes = (tangent @ slopes[..., None])[..., 0]
        bends, axes = np.linalg.eigh((bent + bent.transpose(0, 2, 1)) / 2)
        along = np.einsum("md,mdk->mk", slopes, axes)
        along /= np.maximum(np.maximum(bends, abs(along) / self.settings.trust_radius), 1e-14)
        return given - np.einsum("mdk,mk->md", axes, along) * reach


def newton_step(
    domain: Domain,
    slopes_at: Slopes,
    region: Region | None,
    box: Array,
    unit: Array,
    curvature: Array,
    rough: Mask,
    settings: Settings,
) -> tuple[Array, Array, Mask, Mask]:
    """A bounded step, the fall that it promises, and the coordinates and sides that it holds.

    On a region's boundary it is Newton's step for the Lagrangian, in the tangent plane. Rows of
    `curvature` that it needs are filled in where they are NaN. For a `rough` point it leaves out
    the curvature among the nearly linear axes, which would be most of the pricing.
    """
    here, free, linear = domain.inside(unit), domain.free[box], domain.nearly_linear[box]
    unknown = free & ~(linear & rough[:, None]) & np.isnan(curvature[..., 0])
    inner = unknown & (abs(unit - 0.5) < 0.5 - settings.at_face)
    slopes, curvature[inner] = _with_differences(slopes_at, box, here, inner, settings)
    slopes *= free
    near: Array | float = settings.at_face
    multipliers, normals = np.zeros((len(unit), 0)), np.zeros((len(unit), 0, unit.shape[1]))
    if region:
        excess, sides = region.excess(box, here)
        normals = sides * free[:, None] * (excess > -settings.at_boundary)[..., None]
        multipliers = _multipliers(slopes, normals, unit, region.equality, settings)
        normals *= (multipliers != 0)[..., None]
        slopes = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        near = np.where(normals.any(axis=1), settings.at_boundary, near)
    edge, pinned = _faces(slopes, unit, near)
    movable = free & ~pinned
    if (leaving := unknown & movable & ~inner).any():
        curvature[leaving] = _differences(slopes_at, box, here, leaving, settings)
    hessian = _finite(np.where(np.isnan(curvature), curvature.swapaxes(1, 2), curvature))
    if region and (bent := movable & multipliers.any(axis=1, keepdims=True)).any():
        bends = _differences(lambda *at: region.excess(*at)[1], box, here, bent, settings)
        hessian[bent] += np.einsum("mc,mcd->md", multipliers[bent.nonzero()[0]], bends)
    hessian *= movable[:, :, None] & movable[:, None, :]
    # Along an axis of two levels the function is nearly linear, and a step may cross all of it.
    reach = np.where(linear, 1 / settings.trust_radius, 1.0)
    model = _Quadratic(slopes, hessian, normals, reach, settings)
    step = model.step((edge - unit) * pinned, ~movable)
    promise, held_sides = -(slopes * step).sum(axis=1), multipliers != 0
    # Inside a region a step may meet a side before any face.
    rows = np.flatnonzero(held_sides.any(axis=1) | (region is None))
    _follow_faces(model, unit, step, pinned, free, rows)
    if region:
        held_sides |= _land(excess, sides, step, settings)
    return step, promise, pinned, held_sides


def _with_differences(
    function: Slopes, box: Array, unit: Array, along: Mask, settings: Settings
) -> tuple[Array, Array]:
    """Slopes at each point, and their derivatives `along` some axes, from one call.

    A point comes just before its neighbours, with time last, so that they share the pricer's work.
    """
    rows, order = np.nonzero(np.column_stack([np.ones(len(unit), bool), along[:, ::-1]]))
    moved, points = order > 0, unit[rows]
    at = np.flatnonzero(moved), unit.shape[1] - order[moved]
    shift = np.copysign(settings.difference, 0.5 - points[at])
    points[at] += shift
    slopes = _finite(function(box[rows], points))
    changes = ((slopes[moved] - slopes[~moved][rows[moved]]).T / shift).T
    return slopes[~moved], changes[np.lexsort((at[1], rows[moved]))]


def _differences(
    function: Slopes, box: Array, unit: Array, along: Mask, settings: Settings
) -> Array:
    rows = along.any(axis=1)
    return _with_differences(function, box[rows], unit[rows], along[rows], settings)[1]


def _follow_faces(
    model: _Quadratic, unit: Array, step: Array, pinned: Mask, free: Mask, rows: Array
) -> None:
    """Clipped at a face, a step would zigzag. So that coordinate stops there, and the others are
    solved again. This updates `step` and `pinned`."""
    for _ in range(model.settings.faces):
        room = np.where(step > 0, 1 - unit, unit)[rows] / abs(step[rows]).clip(1e-300)
        room[pinned[rows] | (step[rows] == 0)] = np.inf
        crosses = room.min(axis=1, initial=np.inf) < 1
        if not len(rows := rows[crosses]):
            break
        held = pinned[rows] | np.eye(unit.shape[1], dtype=bool)[room[crosses].argmin(axis=1)]
        given = (np.clip(unit[rows] + step[rows], 0, 1) - unit[rows]) * held
        again = model.step(given, held | ~free[rows], rows)
        falls = (model.slopes[rows] * again).sum(axis=1) < 0
        rows = rows[falls]
        step[rows], pinned[rows] = again[falls], held[falls]


def _land(excess: Array, sides: Array, step: Array, settings: Settings) -> Mask:
    """Projected back, a step that overshoots a side by far may rise. So `step` is cut to end there,
    and that side is marked."""
    towards = (sides @ step[..., None])[..., 0].clip(1e-100)
    room = np.where(excess > -settings.at_boundary, np.inf, -excess / towards)
    nearest = room.min(axis=1, keepdims=True)
    step *= np.where(nearest < settings.landing, nearest, 1.0)
    return np.asarray((room == nearest) & (nearest < settings.landing))


def _finite(slopes: Array) -> Array:
    return np.where(np.isfinite(slopes), slopes, 0.0)


def _faces(slopes: Array, unit: Array, near: Array | float) -> tuple[Array, Mask]:
    """The face that each coordinate falls towards, and whether it is there."""
    edge = np.where(slopes > 0, 0.0, 1.0)
    return edge, (abs(edge - unit) < near) & (slopes != 0)


def _multipliers(
    slopes: Array, normals: Array, unit: Array, equality: Mask, settings: Settings
) -> Array:
    """Least squares, with the faces and the constraints that bind found by iteration."""
    multipliers = np.zeros(normals.shape[:2])
    binding, pinned = abs(normals).sum(axis=2) > 0, np.zeros(unit.shape, bool)
    for _ in range(2 + 2 * normals.shape[1]):
        used, before = normals * binding[..., None] * ~pinned[:, None], multipliers
        multipliers = -np.einsum("md,mdc->mc", slopes, least_norm(used))
        multipliers *= (multipliers > 0) | equality
        if multipliers.any() and np.array_equal(multipliers, before):
            break
        pull = slopes + np.einsum("mc,mcd->md", multipliers, normals)
        pinned = _faces(pull, unit, settings.at_boundary)[1]
        binding = (multipliers != 0) | (np.einsum("mcd,md->mc", normals, pull * ~pinned) < 0)
    return multipliers
