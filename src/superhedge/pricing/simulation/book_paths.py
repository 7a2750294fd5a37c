"""Paths that go on after a hit, and on which each of several contracts has its own.

A step has one bridge for each side. It goes on from each level that it touches to the next, so
that no path reaches a far barrier without the nearer ones.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.deal import Option
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.paths import (
    Stops,
    bridge_variance,
    one_step,
    passage_share,
    time_grid,
    variance_between,
)


class Lookout(NamedTuple):
    """A hit of the contract counts at these `times`, or with None whenever it is live."""

    contract: Option
    times: Array | None


@dataclass(frozen=True)
class Paths:
    """`stops` has each lookout's hits, and else its maturity. `spot` and `v` are by date."""

    stops: list[Stops]
    spot: dict[float, Array]
    v: dict[float, Array]


class _Step(NamedTuple):
    """On every path. `x` is the log of spot over today's, and `move` leaves out any jump."""

    start: float
    end: float
    x: Array
    move: Array
    v: Array
    following: Array
    integral: Array


class _Touch(NamedTuple):
    """The `rows` of the paths that reach a level within a step, and after what `share` of it."""

    level: float
    rows: Array
    share: Array
    v: Array


def grid_for(model: Dynamics, lookouts: Sequence[Lookout], dates: Array, steps: int) -> Array:
    """Through every time at which anything settles, is observed, or changes."""
    marks = [t for t, _ in model.drops if t <= dates[-1]]
    for contract, times in lookouts:
        marks += [*contract.live, *contract.step_times] if times is None else times.tolist()
    return time_grid(dates, steps, np.array(marks))


def run_past_barriers(
    model: Dynamics, lookouts: Sequence[Lookout], dates: Array, grid: Array, paths: int, seed: int
) -> Paths:
    """`dates` include each contract's maturity. Hits are dated as `run_to_barrier` dates them."""
    rng, drops = np.random.default_rng(seed), dict(model.drops)
    found = Paths([Stops(np.zeros(paths, bool), *np.zeros((3, paths))) for _ in lookouts], {}, {})
    watched = [*zip(lookouts, found.stops, strict=True)]
    x, v = np.zeros(paths), np.full(paths, model.v, float)
    for start, end in itertools.pairwise(grid.tolist()):
        dt = end - start
        following, move, integral = one_step(model, v, dt, rng)
        move += model.carry.smooth.drift(start, end) + model.jump_drift * dt
        step = _Step(start, end, x, move, v, following, integral)
        _bridge(model, step, watched, rng)
        x = x + move + math.log1p(-drops.get(end, 0.0))
        if model.intensity:
            count = rng.poisson(model.intensity * dt, paths)
            x += rng.normal(count * model.jump_mean, np.sqrt(count) * model.jump_deviation)
        v = following
        spot = model.spot * np.exp(x)
        for lookout, stops in watched:
            for t in _looks(lookout, end):
                low, high = lookout.contract.corridor_at(t)
                rows = np.flatnonzero(((spot <= low) | (spot >= high)) & ~stops.hit)
                _stop(stops, rows, t, spot[rows], v[rows])
        if end in dates:
            found.spot[end] = spot
            found.v[end] = v
    for (contract, _), stops in watched:
        unhit, maturity = ~stops.hit, contract.maturity
        stops.time[unhit] = maturity
        stops.spot[unhit] = found.spot[maturity][unhit]
        stops.v[unhit] = found.v[maturity][unhit]
    return found


def _looks(lookout: Lookout, t: float) -> list[float]:
    """At a time of the grid: that time if a hit counts, and the next if the barrier steps."""
    contract, times = lookout
    if times is not None:
        return [t] if t in times else []
    opens, closes = contract.live
    moments = [t, math.nextafter(t, math.inf)] if t in contract.step_times else [t]
    return [moment for moment in moments if opens <= moment <= closes]


def _bridge(
    model: Dynamics, step: _Step, watched: Sequence[tuple[Lookout, Stops]], rng: np.random.Generator
) -> None:
    """Record the hits within the step, for each contract that is watched all through it."""
    live = [
        (contract.corridor_at(step.end), stops)
        for (contract, times), stops in watched
        if times is None and contract.live[0] <= step.start and step.end <= contract.live[1]
    ]
    is_ex_date = step.end in dict(model.drops)
    earliest = math.nextafter(step.start, math.inf)
    latest = math.nextafter(step.end, 0) if is_ex_date else step.end
    for side, outward in enumerate((-1, 1)):
        levels = {corridor[side] for corridor, _ in live} - {outward * math.inf}
        for touch in _touches(model, step, sorted(levels, reverse=outward < 0), outward, rng):
            time = np.clip(step.start + touch.share * (step.end - step.start), earliest, latest)
            for corridor, stops in live:
                if corridor[side] == touch.level:
                    # A double barrier's other side may have been touched later in this step.
                    first = ~stops.hit[touch.rows] | (time < stops.time[touch.rows])
                    _stop(stops, touch.rows[first], time[first], touch.level, touch.v[first])


def _touches(
    model: Dynamics, step: _Step, levels: list[float], outward: int, rng: np.random.Generator
) -> Iterator[_Touch]:
    """`levels` are in outward order. A path that starts the step past one does not touch it."""
    dt, last = step.end - step.start, step.x + step.move
    x, used = step.x.copy(), np.zeros(len(last))
    going = np.arange(len(last))
    for level in levels:
        edge = math.log(level / model.spot)
        is_short = outward * (edge - x[going]) > 0
        rows = going[is_short]
        before, after = outward * (edge - x[rows]), outward * (edge - last[rows])
        skew = outward * model.rho * model.sigma * dt
        left = 1 - used[rows]
        bridge = left * bridge_variance(before, after, step.integral[rows], skew)
        hit = 2 * before * after <= bridge * rng.standard_exponential(len(rows))
        rows, left = rows[hit], left[hit]
        going = np.concatenate([going[~is_short], rows])
        if not len(rows):
            continue
        share = passage_share(before[hit], after[hit], bridge[hit], rng)
        into = used[rows] + share * left
        excursion = edge - step.x[rows] - into * step.move[rows]
        ends = step.v[rows], step.following[rows]
        v = variance_between(model, *ends, dt, into, excursion, step.integral[rows], rng)
        x[rows] = edge
        used[rows] = into
        yield _Touch(level, rows, into, v)


def _stop(stops: Stops, rows: Array, time: Array | float, spot: Array | float, v: Array) -> None:
    stops.hit[rows] = True
    stops.time[rows] = time
    stops.spot[rows] = spot
    stops.v[rows] = v
