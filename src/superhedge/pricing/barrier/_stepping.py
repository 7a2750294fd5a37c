"""One solve of (2.3) on one grid, backwards from maturity and across any ex-dates."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing.barrier import _mesh
from superhedge.pricing.dynamics import Dynamics

ROUGH_STEPS = 2


@dataclass(frozen=True)
class Grid:
    """Numbers of cells. At sigma = 0 the variance follows one path and needs none."""

    spot: int
    variance: int
    time: int


def solve(
    x: Array,
    payoff: Array,
    outside: Callable[[float, Array, Array], Array],
    edges: Sequence[int],
    years: float,
    model: Dynamics,
    grid: Grid,
    zero_at_top: bool = False,
) -> Array:
    """Undiscounted values at today's variance on log spots `x`.

    They are given at the `edges`, [0] or [0, -1], and past them: `outside(x, tau, v)` takes a log
    spot less the dividends still to come. At another end the slope is zero. At the top variance
    only the drift acts, or the value is zero.
    """
    u = np.zeros((len(x) + 4, 5 if model.sigma == 0 else grid.variance + 5))
    inner = u[2:-2, 2:-2]
    inner[:] = payoff[:, None]
    nodes, plain, across, today = variance_axis(model, years, grid, zero_at_top)
    if model.sigma and zero_at_top:
        inner[:, -1] = 0
    smooth = model.carry.smooth

    def variances(taus: Array, length: Array | float = 0.0) -> Array:
        if nodes is not None:
            return np.tile(nodes, (len(taus), 1))
        return model.mean_variance(years - taus, length)

    drops = [(years - t, math.log1p(-share)) for t, share in model.drops[::-1] if t <= years]
    start = pending = 0.0
    for end, drop in [*drops, (years, 0.0)]:
        if end > start:
            # The same share of the steps on every grid, or extrapolation would fail.
            steps = grid.time * math.ceil(8 * math.sqrt((end - start) / years)) // 8
            clock = np.linspace(0, 1, steps + 1)[:, None]
            # Without noise, short steps near today as well, where the variance moves fastest.
            taus = start + (end - start) * clock**2 * (1 if model.sigma else 3 - 2 * clock)
            given = np.stack(
                [outside(x[i] + pending, taus[1:], variances(taus[1:])) for i in edges], 1
            )
            given[..., -1] *= not (zero_at_top and model.sigma)
            v, times = variances(taus[1:], np.diff(taus, axis=0)), years - taus.ravel()
            drifts = smooth.drift(times[1:], times[:-1]) / -np.diff(times)
            for _, run in itertools.groupby(range(steps), drifts.round(7).__getitem__):
                drift = np.median(drifts[at := list(run)])
                data = taus[at[0] : at[-1] + 2, 0].copy(), given[at], v[at]
                compiled_march()(
                    u, *data, _mesh.spot_stencils(x, drift), plain, across, ROUGH_STEPS - at[0]
                )
        if drop:
            now = np.array([[end]])
            inner[:] = _mesh.shifted(x, inner, drop)
            for i in (
                np.flatnonzero(x + drop < x.min()) if x.argmin() in np.mod(edges, len(x)) else ()
            ):
                inner[i] = outside(x[i] + drop + pending, now, variances(now))[0]
        start, pending = end, pending + drop
    return inner @ today


def variance_axis(
    model: Dynamics, years: float, grid: Grid, zero_at_top: bool = False
) -> tuple[Array | None, Array, Array, Array]:
    """The nodes, if any; `variance` and `across` of `march`; and weights that give today's v."""
    if not model.sigma:
        return None, np.zeros((1, 5)), np.zeros((2, 5, 1)), np.ones(1)
    nodes = _mesh.variances(model, years, grid.variance)
    plain, mixed = _mesh.variance_stencils(nodes, model)
    if zero_at_top:
        plain[-1] = 0
    across = np.ascontiguousarray([plain.T, mixed.T])
    return nodes, plain, across, _mesh.interpolation(nodes, model.v)


@functools.cache
def compiled_march() -> Any:
    from superhedge.pricing import _jit
    from superhedge.pricing.barrier import _adi

    _jit.announce_compilation(_adi.march, "PDE solver")
    return _adi.march
