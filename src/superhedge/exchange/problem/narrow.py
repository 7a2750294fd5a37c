"""Minima that are narrower than any grid, found from the places that a slack names."""

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Axis, Domain, spread
from superhedge.exchange.problem.landmarks import landmarks
from superhedge.exchange.problem.region import Region
from superhedge.exchange.problem.slack import Slack

GENERATIONS, TRIALS = 10, 6
DECADES = 3  # of step lengths that each generation tries
GRID = 2000  # points from which the landmarks of a box are sought, at most 200 on an axis
GROUP = 64  # points around each landmark
BESIDE = 1e-8  # of an axis; a landmark at a jump is nearer to it than this, on either side


def narrow_minima(
    slack: Slack, domain: Domain, region: Region | None, random: np.random.Generator
) -> Array:
    """The lowest point of each group, after random steps of every length."""
    groups = slack.problem.kinks.near(slack.columns, domain) if slack.problem.kinks else []
    groups = [
        *groups,
        *(x for box in range(len(domain)) for x in _marked(slack, domain, box, random)),
    ]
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


def _marked(slack: Slack, domain: Domain, box: int, random: np.random.Generator) -> list[Array]:
    """A group of points at each landmark of the slack's functions in this box."""
    low, high = domain.low[box], domain.high[box]
    probes = domain.points(box, spread(8, len(low)))
    axes = _axes_read(slack, probes)
    if not axes:
        return []

    def arguments(places: Array) -> Array:
        points = np.tile(probes[0], (len(places), 1))
        points[:, axes] = places
        return slack.arguments(points)

    count = min(200, max(2, round(GRID ** (1 / len(axes)))))
    places = landmarks(arguments, [Axis(low[j], high[j], count) for j in axes])
    groups = []
    for place in places:
        points = domain.points(box, random.uniform(-0.3, 1.3, (GROUP, len(low))).clip(0, 1))
        for column, j in enumerate(axes):
            # A window in several coordinates lies where the landmarks of each cross.
            others = random.choice(np.unique(places[:, column]), GROUP)
            chance = random.random(GROUP)
            points[:, j] = np.select(
                [chance < 0.5, chance < 0.9], [place[column], others], points[:, j]
            )
        points[0, axes] = place
        points += BESIDE * (high - low) * random.integers(-1, 2, points.shape)
        groups.append(points.clip(low, high))
    return groups


def _axes_read(slack: Slack, probes: Array) -> list[int]:
    """Those along which some argument of the slack's functions changes."""
    found = slack.arguments(probes)
    if not len(found):
        return []
    axes = []
    for j in range(probes.shape[1]):
        moved = probes.copy()
        moved[:, j] = np.roll(probes[:, j], 1)
        if not np.array_equal(slack.arguments(moved), found, equal_nan=True):
            axes.append(j)
    return axes


def _stepped(points: Array, low: Array, high: Array, random: np.random.Generator) -> Array:
    """Each moves along one axis, by a share of its distance from the nearer face, or off it."""
    chance = random.random(points.shape) * (high > low)
    moves = chance == chance.max(axis=1, keepdims=True)
    inside = np.minimum(points - low, high - points)
    length = np.where(inside > 0, inside, high - low) * 10 ** random.uniform(
        -DECADES, 0.5, low.shape
    )
    return np.clip(points + moves * length * random.choice([-1, 1], points.shape), low, high)
