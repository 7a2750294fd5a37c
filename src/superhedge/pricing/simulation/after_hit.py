"""Paths that go on after their hit, for a portfolio that is held to maturity."""

import itertools
import math

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.paths import Stops, one_step


def final_spots(model: Dynamics, stops: Stops, grid: Array, seed: int) -> Array:
    """Spot at the grid's last time. The rest of the step that holds a hit is an Euler step."""
    rng, smooth = np.random.default_rng([seed, 1]), model.carry.smooth
    drops = {t: share for t, share in model.drops if t <= grid[-1]}
    spot, v = stops.spot.copy(), stops.v.copy()
    for start, end in itertools.pairwise(np.union1d(grid, list(drops)).tolist()):
        if not len(rows := np.flatnonzero(stops.time < end)):
            continue
        since, before = np.maximum(stops.time[rows], start), v[rows]
        after, move, _ = one_step(model, before, end - start, rng)
        dt, part = end - since, since > start
        deviation = np.sqrt(before[part] * dt[part])
        own, shared = rng.standard_normal((2, len(deviation))) * deviation
        move[part] = model.rho * shared + math.sqrt(1 - model.rho**2) * own - deviation**2 / 2
        pull = (model.theta - before[part]) * -np.expm1(-model.kappa * dt[part])
        after[part] = np.maximum(before[part] + pull + model.sigma * shared, 0.0)
        move += smooth.drift(since, end) + model.jump_drift * dt
        if model.intensity:
            count = rng.poisson(model.intensity * dt)
            move += rng.normal(count * model.jump_mean, np.sqrt(count) * model.jump_deviation)
        spot[rows] *= np.exp(move) * (1 - drops.get(end, 0.0))
        v[rows] = after
    return spot
