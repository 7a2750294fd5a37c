"""One solve of (2.3) on one grid, for a barrier that counts only at given times.

The option is the European claim that a hit turns into, plus a remainder. The remainder is the hit's
cash past a barrier at each observation, and else the difference of the two payoffs at maturity.
The trap is the jump that each observation makes: it must be averaged over its cell, and steps must
start short after it, or the order falls to one.
"""

import functools
import itertools
import math

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim, Contract
from superhedge.pricing.barrier import _mesh
from superhedge.pricing.barrier._stepping import Grid, compiled_march, variance_axis
from superhedge.pricing.dynamics import Dynamics

SPOTS, VARIANCES, STEPS = 96, 16, 24  # of the coarsest grid; the steps are for one observation
QUICK, SLOW = 7e7, 6e8  # nodes times steps, of the last usual grid and of one for a poor error


def grids(model: Dynamics, observations: Array) -> list[Grid]:
    """Three at least, and more while they are quick. The last is for a poor error only."""
    steps, cells = int(_pieces(model, observations)[1].sum()), VARIANCES * bool(model.sigma)
    found = [Grid(SPOTS << level, cells << level, steps << level) for level in range(7)]
    work = np.array([x.spot * (x.variance + 5) * x.time for x in found])
    usual = max(3, int((work[:-1] <= QUICK).sum()))
    return found[: usual + bool(work[usual] <= SLOW)]


def remainder(option: Contract, model: Dynamics, observations: Array, grid: Grid) -> float:
    """Today's value. The grid holds it in money of the maturity date."""
    years, smooth, level = option.maturity, model.carry.smooth, grid.spot // SPOTS
    x = _log_spots(option, model, observations, level)
    nodes, plain, across, today = variance_axis(model, years, grid)
    stencils = functools.cache(functools.partial(_mesh.spot_stencils, x))
    u = np.zeros((len(x) + 4, len(plain) + 4))
    inner, spots = u[2:-2, 2:-2], model.spot * np.exp(x)
    faces = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    low, high = (math.log(s / model.spot) if s > 0 else -math.inf for s in option.corridor)
    drops, watched = dict(model.drops), set(observations.tolist())
    marks, counts = _pieces(model, observations)

    def due(at: Array, width: Array | float = 0.0) -> Array:
        return _payoff(option.if_unhit, at, width) - _payoff(option.if_hit, at, width)

    cash = 0.0
    for (start, end), count in list(zip(itertools.pairwise(marks), counts, strict=True))[::-1]:
        kept = 1 - drops.get(end, 0.0)
        if end == years:
            inner[:] = due(kept * spots, kept * np.gradient(spots) / 2)[:, None]
        elif kept < 1:
            inner[:] = _mesh.shifted(x, inner, math.log(kept))
        if end in watched:  # It sees spot after the day's dividend.
            cash = option.if_hit.cash / float(smooth.discount(end, years))
            unhit = np.diff(np.clip(faces + math.log(kept), low, high)) / np.diff(faces)
            inner[:] = cash + unhit[:, None] * (inner - cash)
        taus = (end - start) * np.linspace(0, 1, count * level + 1) ** 2
        times = np.minimum(end - taus[1:, None], math.nextafter(end, 0))
        # Each end of the grid is as good as sure to stay on its side of the barriers.
        far = due(spots[[0, -1]] * np.exp(model.carry.drift(times, years)))
        far = np.where((low < x[[0, -1]]) & (x[[0, -1]] < high), far, cash)
        v = model.mean_variance(times, np.diff(taus)[:, None]) if nodes is None else nodes
        v = np.array(np.broadcast_to(v, (len(times), len(plain))), order="C")
        drift = float(smooth.rate.forward(end) - smooth.dividend.forward(end))
        edge = np.repeat(far[..., None], len(plain), 2)
        compiled_march()(u, taus, edge, v, stencils(drift), plain, across, 0)
    return float(smooth.discount(0, years) * (_mesh.interpolation(x, 0.0) @ inner @ today))


def _pieces(model: Dynamics, observations: Array) -> tuple[list[float], Array]:
    """The times between which nothing happens, and the coarsest grid's steps in each piece."""
    years = observations[-1]
    events = [0.0, *observations, *model.carry.knots, *dict(model.drops)]
    marks = np.unique(np.minimum(events, years))
    return marks.tolist(), np.ceil(STEPS * np.sqrt(np.diff(marks) / years)).astype(int).clip(2)


def _log_spots(option: Contract, model: Dynamics, observations: Array, level: int) -> Array:
    """Over today's spot. Each barrier is a node, and the grid goes one step's reach past it."""
    years, steps = option.maturity, np.diff(observations, prepend=0.0)
    drifts = model.carry.drift(0, model.carry.corners(years))
    wide = model.high_volatility(years, 3) * math.sqrt(steps.max())
    levels = [math.log(barrier.level / model.spot) for barrier in option.barriers]
    past = {barrier.outward for barrier in option.barriers}
    ends = [
        side * max(0.0, *(side * x for x in levels))
        + side * (np.ptp(drifts) + min(model.reach(years), 6 * wide if side in past else math.inf))
        for side in (-1, 1)
    ]
    deviation = min(model.deviation(years), 2.0)
    near = deviation * (np.median(steps) / years) ** 0.25 / 2
    centres = [(0.0, deviation), *((x, near) for x in levels)]
    return _mesh.crowded([ends[0], *levels, ends[1]], centres, SPOTS, level)


def _payoff(claim: Claim, spots: Array, width: Array | float) -> Array:
    """Averaged over `width` either side, so that the order holds wherever the strike falls."""
    near = np.maximum(width - abs(spots - claim.strike), 0.0)
    return claim.payoff(spots) + claim.vanillas * near**2 / np.maximum(4 * width, 1e-300)
