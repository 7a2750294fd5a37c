"""Grids and difference stencils for the PDE (2.3). A stencil has five weights per node."""

import itertools
import math

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing.dynamics import Dynamics


def stretched(length: float, scale: float, cells: int) -> Array:
    """Nodes from 0 to `length`: even within `scale` of 0, and geometric beyond."""
    return scale * np.sinh(np.linspace(0, math.asinh(length / scale), cells + 1))


def crowded(
    knots: list[float], centres: list[tuple[float, float]], cells: int, split: int
) -> Array:
    """About `cells` cells through rising `knots`, each cut in `split`.

    They are stretched about each centre, which is a place and a scale.
    """

    def rank(x: Array) -> Array:
        return np.sum([np.arcsinh((x - place) / scale) for place, scale in centres], axis=0)

    ranks = rank(np.array(knots))
    counts = np.maximum(np.round(cells * np.diff(ranks) / np.ptp(ranks)), 2).astype(int) * split
    pieces = zip(itertools.pairwise(ranks), counts, strict=True)
    wanted = np.concatenate([ranks[:1], *(np.linspace(*ends, n + 1)[1:] for ends, n in pieces)])
    x, step = np.full(len(wanted), knots[0]), knots[-1] - knots[0]
    for _ in range(60):  # bisection
        step /= 2
        x += step * (rank(x + step) <= wanted)
    return x


def variances(model: Dynamics, years: float, cells: int) -> Array:
    """Crowded at zero, where the process lingers if Feller's condition fails."""
    top = max(model.high_volatility(years, 6) ** 2, 3 * model.high_volatility(years, 0) ** 2)
    mean = float(model.mean_variance(0, years))
    return stretched(top, 0.1 * min(mean, max(model.v, 0.1 * mean)), cells)


def spot_stencils(x: Array, drift: float) -> Array:
    """S^2/2 d2/dS2, drift * S d/dS and S d/dS on log spots `x`. All vanish at both ends."""
    before, after = np.expm1(x[:-2] - x[1:-1]), np.expm1(x[2:] - x[1:-1])
    # Differences in S itself are exact on forwards, and stay monotone on wide cells.
    diffusion = _curvature(before, after) / 2
    central, upwind = _slopes(x, np.full(len(x), drift))
    # This blend cancels the leading errors, and damps the wiggles that central differences
    # make at v = 0, where nothing diffuses.
    transport = drift * (2 * central + upwind) / 3
    transport[[0, -1]] = 0
    return np.stack([diffusion, transport, central])


def variance_stencils(v: Array, model: Dynamics) -> tuple[Array, Array]:
    """The terms of (2.3) in v alone, and rho sigma v d/dv. At v = 0 only the drift is left."""
    drift, diffusion = model.kappa * (model.theta - v), model.sigma**2 * v / 2
    central, upwind = _slopes(v, drift)
    # Upwind where the drift rules a cell (Peclet number over 2), central where diffusion does.
    flow = (drift * np.gradient(v)) ** 2
    share = (flow / np.maximum(flow + 4 * diffusion**2, 1e-300))[:, None]
    share[[0, -1]] = 1
    plain = drift[:, None] * (central + share * (upwind - central))
    plain += diffusion[:, None] * _curvature(v[:-2] - v[1:-1], v[2:] - v[1:-1])
    return plain, model.rho * model.sigma * v[:, None] * central


def interpolation(nodes: Array, point: float) -> Array:
    """Weights on the nodes that give the cubic through the four nearest to `point`."""
    first = int(np.clip(np.abs(nodes - point).argmin() - 1, 0, max(len(nodes) - 4, 0)))
    near, weights = nodes[first : first + 4], np.zeros(len(nodes))
    for k, node in enumerate(near):
        others = np.delete(near, k)
        weights[first + k] = np.prod((point - others) / (node - others))
    return weights


def _curvature(before: Array, after: Array) -> Array:
    stencil = np.zeros((len(before) + 2, 5))
    stencil[1:-1, 1] = 2 / (before * (before - after))
    stencil[1:-1, 3] = 2 / (after * (after - before))
    stencil[:, 2] = -stencil.sum(axis=1)
    return stencil


def _slopes(x: Array, drift: Array) -> tuple[Array, Array]:
    """Central first derivatives, and one-sided ones that look where the drift leads."""
    central = _slope(x, -1, 1)
    onward = (drift * (x[1] - x[0]) > 0)[:, None]
    upwind = np.where(onward, _slope(x, 1, 2), _slope(x, -1, -2))
    return central, np.where(upwind.any(axis=1, keepdims=True), upwind, central)


def _slope(x: Array, one: int, other: int) -> Array:
    """From each node and those at two offsets; zero where they are off the grid."""
    at = np.arange(max(0, -one, -other), len(x) - max(0, one, other))
    a, b = x[at + one] - x[at], x[at + other] - x[at]
    stencil = np.zeros((len(x), 5))
    stencil[at, 2 + one], stencil[at, 2 + other] = b / (a * (b - a)), a / (b * (a - b))
    stencil[:, 2] = -stencil.sum(axis=1)
    return stencil


def shifted(x: Array, values: Array, by: float) -> Array:
    """Rows of `values` at x + by, held at the ends. Unlike a spline, it keeps a jump in bounds."""
    from scipy.interpolate import PchipInterpolator

    order = np.argsort(x)
    with np.errstate(all="ignore"):
        return PchipInterpolator(x[order], values[order])(np.clip(x + by, x.min(), x.max()))
