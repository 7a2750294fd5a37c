"""Minima that are narrower than any grid, found from the places that the problem names."""

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.region import Region
from superhedge.exchange.problem.slack import Slack

GENERATIONS, TRIALS = 10, 6
DECADES = 3  # of step lengths that each generation tries


def narrow_minima(
    slack: Slack, domain: Domain, region: Region | None, random: np.random.Generator
) -> Array:
    """The lowest point of each group, after random steps of every length."""
    groups = slack.problem.kinks.near(slack.columns, domain) if slack.problem.kinks else []
    if not groups:
        return domain.low[:0]
    points = np.vstack(groups)
    group = np.repeat(np.arange(len(groups)), [len(one) for one in groups])
    box, values = domain.locate(points), np.empty(0)
    for generation in range(1 + GENERATIONS):
        if region:
            new = slice(len(values), None)
            unit, arrived = region.project(box[new], domain.unit(box[new], points[new]))
            points[new] = domain.points(box[new], unit)
        found = slack(points[len(values) :])
        values = np.append(values, np.where(arrived, found, np.inf) if region else found)
        order = np.argsort(values, kind="stable")
        best = order[np.unique(group[order], return_index=True)[1]]
        if generation == GENERATIONS:
            break
        rows = np.append(best, best.repeat(TRIALS))
        points, box, group, values = points[rows], box[rows], group[rows], values[best]
        new = slice(len(best), None)
        points[new] = _stepped(points[new], domain.low[box[new]], domain.high[box[new]], random)
    return points[best[np.isfinite(values[best])]]


def _stepped(points: Array, low: Array, high: Array, random: np.random.Generator) -> Array:
    """Each moves along one axis, by a share of its distance from the nearer face, or off it."""
    chance = random.random(points.shape) * (high > low)
    moves = chance == chance.max(axis=1, keepdims=True)
    inside = np.minimum(points - low, high - points)
    length = np.where(inside > 0, inside, high - low) * 10 ** random.uniform(
        -DECADES, 0.5, low.shape
    )
    return np.clip(points + moves * length * random.choice([-1, 1], points.shape), low, high)
