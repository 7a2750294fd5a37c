"""The market given a hit: its variance, and how far spot is past the barrier."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Barrier
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.paths import (
    ALWAYS,
    at_the_opening,
    overshoots,
    run_to_barrier,
    time_grid,
)

PATHS, STEPS, ENOUGH_HITS = 10_000, 100, 400
WITHIN_GAP = 0.99  # the share of hits that a proposed gap holds
WIDEST_GAP = 0.99


class Hits(NamedTuple):
    """`overshoot` is a share of the barrier. It leaves out the hits as a window opens."""

    variance: Array
    overshoot: Array


def sample_hits(
    model: Dynamics,
    barrier: Barrier,
    horizon: float,
    observations: Array | None = None,
    live: tuple[float, float] = ALWAYS,
) -> Hits:
    """A seeded sample. For a barrier that too few paths reach, the range is that of nearer ones."""
    grid, samples = time_grid(np.array([horizon]), STEPS, observations), []
    for share in 0.8 ** np.arange(40):
        nearer = _nearer(barrier, model.spot, share)
        stops = run_to_barrier(model, [nearer], grid, PATHS, 0, observations, live)
        samples.append(v := stops.v[stops.hit])
        if len(v) >= ENOUGH_HITS:
            # The variance moves with the distance, so each is carried on to the true barrier.
            carried = np.maximum(v + (v.mean() - model.v) * (1 / share - 1), 0.0)
            growth = math.sqrt(max(carried.mean() / max(v.mean(), 1e-300), 1.0))
            crossed = stops.hit & ~at_the_opening(stops, observations, live)
            overshoot = growth * overshoots(stops, nearer, observations)[crossed].clip(0)
            return Hits(np.concatenate([*samples, carried]), overshoot)
    # Even a barrier at spot is out of reach, so only a bound is known: one whole step's move.
    v = np.array([model.v, model.theta])
    step = 0.0 if observations is None else longest_step(observations, live)
    return Hits(v, np.sqrt(v * step) * NormalDist().inv_cdf((1 + WITHIN_GAP) / 2))


def _nearer(barrier: Barrier, spot: float, share: float) -> Barrier:
    """At that share of its distance from spot."""
    steps = tuple((t, spot * (level / spot) ** share) for t, level in barrier.steps)
    return Barrier(spot * (barrier.level / spot) ** share, barrier.outward, steps)


def longest_step(observations: Array, live: tuple[float, float]) -> float:
    """From a time at which spot is known to be short of the barrier, to the next observation."""
    known = observations[0] if live[0] > 0 else 0.0
    return float(np.diff(observations, prepend=known).max())


def unhit_variance(
    model: Dynamics,
    barriers: Sequence[Barrier],
    horizon: float,
    observations: Array | None,
    live: tuple[float, float] = ALWAYS,
) -> Array:
    """A seeded sample at the horizon. If few paths stay unhit, it is of all paths."""
    grid = time_grid(np.array([horizon]), STEPS, observations)
    stops = run_to_barrier(model, barriers, grid, PATHS, 0, observations, live)
    return stops.v[~stops.hit] if (~stops.hit).sum() >= ENOUGH_HITS else stops.v


def covering_gap(samples: Sequence[Hits]) -> float:
    """It holds `WITHIN_GAP` of each barrier's hits, with two standard errors to spare."""

    def quantile(overshoot: Array) -> float:
        spare = 2 * math.sqrt(WITHIN_GAP * (1 - WITHIN_GAP) / len(overshoot))
        return float(np.quantile(overshoot, min(WITHIN_GAP + spare, 1.0)))

    return max((quantile(x.overshoot) for x in samples if len(x.overshoot)), default=0.0)
