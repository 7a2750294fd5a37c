"""One solve of (2.3) on one grid, for a barrier that steps, or counts only at some times.

The option is the European claim that a hit turns into, plus a remainder. The remainder is the hit's
cash past a barrier at each observation, and else the difference of the two payoffs at maturity.
The trap is the jump that each observation makes: it must be averaged over its cell, and steps must
start short after it, or the order falls to one. While the barrier is watched continuously, only the
nodes up to it are solved for.
"""

import functools
import itertools
import math

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim, Contract, corridor_of, step_times_of, watched_times
from superhedge.pricing.barrier import _mesh
from superhedge.pricing.barrier._stepping import ROUGH_STEPS, Grid, compiled_march, variance_axis
from superhedge.pricing.dynamics import Dynamics

SPOTS, VARIANCES, STEPS = 96, 16, 24  # of the coarsest grid; the steps are for one observation
QUICK, SLOW = 7e7, 6e8  # nodes times steps, of the last usual grid and of one for a poor error


def grids(option: Contract, model: Dynamics, observations: Array | None) -> list[Grid]:
    """Three at least, and more while they are quick. The last is for a poor error only."""
    steps = int(_pieces(option, model, observations)[1].sum())
    cells = VARIANCES * bool(model.sigma)
    found = [Grid(SPOTS << level, cells << level, steps << level) for level in range(7)]
    work = np.array([x.spot * (x.variance + 5) * x.time for x in found])
    usual = max(3, int((work[:-1] <= QUICK).sum()))
    return found[: usual + bool(work[usual] <= SLOW)]


def remainder(option: Contract, model: Dynamics, observations: Array | None, grid: Grid) -> float:
    """Today's value. The grid holds it in money of the maturity date."""
    years, smooth, level = option.maturity, model.carry.smooth, grid.spot // SPOTS
    x = _log_spots(option, model, observations, level)
    nodes, plain, across, today = variance_axis(model, years, grid)
    u = np.zeros((len(x) + 4, len(plain) + 4))
    inner, spots = u[2:-2, 2:-2], model.spot * np.exp(x)
    faces = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    drops = dict(model.drops)
    opens, closes = option.live
    ends = {closes, *(t for t in step_times_of(option.barriers) if t >= opens)}
    watched = ends if observations is None else set(observations.tolist())
    last_watched = max(watched)
    marks, counts = _pieces(option, model, observations)
    if_hit, if_unhit = option.if_hit, option.if_unhit

    @functools.cache
    def stencils(drift: float, first: int, last: int) -> Array:
        return _mesh.spot_stencils(x[first : last + 1], drift)

    def due(at: Array, width: Array | float = 0.0) -> Array:
        return _payoff(if_unhit, at, width) - _payoff(if_hit, at, width)

    cash = 0.0
    first, last = 0, len(x) - 1
    for (start, end), count in list(zip(itertools.pairwise(marks), counts, strict=True))[::-1]:
        kept = 1 - drops.get(end, 0.0)
        levels = corridor_of(option.barriers, end)
        low, high = (math.log(s / model.spot) if s > 0 else -math.inf for s in levels)
        corridor = abs(x[:, None] - np.clip([low, high], x[0], x[-1])).argmin(axis=0)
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
        is_live = observations is None and opens <= start and end <= closes
        first, last = corridor if is_live else (0, len(x) - 1)
        if end <= last_watched:
            paid = option.if_hit.cash / smooth.discount(times, years) if is_live else cash
            far = np.where((low < x[[0, -1]]) & (x[[0, -1]] < high), far, paid)
        v = model.mean_variance(times, np.diff(taus)[:, None]) if nodes is None else nodes
        v = np.array(np.broadcast_to(v, (len(times), len(plain))), order="C")
        drift = float(smooth.rate.forward(end) - smooth.dividend.forward(end))
        edge = np.repeat(far[..., None], len(plain), 2)
        terms = taus, edge, v, stencils(drift, first, last), plain, across
        if is_live:
            within = np.pad(inner[first : last + 1], 2)
            compiled_march()(within, *terms, ROUGH_STEPS)
            cash = option.if_hit.cash / float(smooth.discount(start, years))
            inner[:] = cash
            inner[first : last + 1] = within[2:-2, 2:-2]
        else:
            compiled_march()(u, *terms, 0)
    solved = slice(first, last + 1)  # The value has a kink at a barrier that is live today.
    value = _mesh.interpolation(x[solved], 0.0) @ inner[solved] @ today
    return float(smooth.discount(0, years) * value)


def _turns(option: Contract, observations: Array | None) -> Array:
    """Today, maturity, and the times at which a watch starts or ends."""
    steps = step_times_of(option.barriers) if observations is None else []
    return np.union1d(watched_times(option.live, observations), [0.0, *steps, option.maturity])


def _pieces(
    option: Contract, model: Dynamics, observations: Array | None
) -> tuple[list[float], Array]:
    """The times between which nothing happens, and the coarsest grid's steps in each piece."""
    turns = _turns(option, observations)
    events = [*turns, *model.carry.knots, *dict(model.drops)]
    marks = np.unique(np.minimum(events, option.maturity))
    shares = np.diff(marks) / option.maturity
    if observations is None:  # However short, a window and the time before it need all the steps.
        shares = np.diff(marks) / np.diff(turns)[np.searchsorted(turns, marks[1:]) - 1]
    return marks.tolist(), np.ceil(STEPS * np.sqrt(shares)).astype(int).clip(2)


def _log_spots(option: Contract, model: Dynamics, observations: Array | None, level: int) -> Array:
    """Over today's spot. Each barrier is a node, and the grid goes one step's reach past it."""
    years = option.maturity
    steps = np.diff(_turns(option, observations))
    drifts = model.carry.drift(0, model.carry.corners(years))
    wide = model.high_volatility(years, 3) * math.sqrt(steps.max())
    levels = sorted({math.log(s / model.spot) for x in option.barriers for s in x.levels})
    past = {barrier.outward for barrier in option.barriers}
    ends = [
        side * max(0.0, *(side * x for x in levels))
        + side * (np.ptp(drifts) + min(model.reach(years), 6 * wide if side in past else math.inf))
        for side in (-1, 1)
    ]
    deviation = min(model.deviation(years), 2.0)
    usual = steps.min() if observations is None else np.median(steps)
    near = deviation * (usual / years) ** 0.25 / 2
    centres = [(0.0, deviation), *((x, near) for x in levels)]
    return _mesh.crowded([ends[0], *levels, ends[1]], centres, SPOTS, level)


def _payoff(claim: Claim, spots: Array, width: Array | float) -> Array:
    """Averaged over `width` either side, so that the order holds wherever the strike falls."""
    spots, curve = np.asarray(spots), claim.on_spot
    paid, span = claim.payoff(spots), np.maximum(2 * width, 1e-300)
    for strike, size in curve.bends:
        paid = paid + size * np.maximum(width - abs(spots - strike), 0.0) ** 2 / (2 * span)
    for strike, size in curve.jumps:
        across = np.maximum(width - abs(spots - strike), 0.0) / span
        paid = paid + size * np.where(spots >= strike, -across, across)
    return paid
