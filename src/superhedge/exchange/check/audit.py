"""A second search for the worst slack, which shares no point or step with the solver's.

Each level draws scrambled Sobol points, keeps the lowest in each cell of a grid, improves
those at random, and hands the cells that are lower than their neighbours to SciPy.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage, optimize
from scipy.stats import qmc

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.master.completion import completed
from superhedge.exchange.master.master import Master
from superhedge.exchange.problem.domain import ROOT_MARGIN, Domain, spread
from superhedge.exchange.problem.narrow import narrow_minima
from superhedge.exchange.problem.region import Region
from superhedge.exchange.problem.slack import Decision, Slack, Worst
from superhedge.exchange.separation.descent import Seeds
from superhedge.exchange.separation.violation import Violation

EXTRA_LEVELS = 3
ZOOM = 30.0  # SciPy's first step has length 1, so a cell is made about that long
MOST_ROUNDS = 10  # of solving for a master's other variables


@dataclass(frozen=True)
class Findings:
    """`hits` are the lowest minima of the decision's constraints. `levels` as in `Audit`."""

    decision: Decision
    hits: list[Worst]
    settled: bool
    levels: list[float] = field(default_factory=list)
    points: int = 0
    solves: int = 0


def audit(
    master: Master | None,
    violation: Violation,
    weights: Array,
    levels: int,
    tolerance: float,
    seed: int,
) -> Findings:
    """Search the problem's constraint at these weights, and those of a `master`.

    Its other variables are chosen for the scenarios found so far, until those include the worst.
    """
    domain, region, precision = violation.problem.domain, violation.region, 0.05 * tolerance
    cuts = domain.points(np.arange(64) % len(domain), spread(64, len(domain.names)))
    cuts = region.nearest(cuts) if region else cuts
    for _ in range(MOST_ROUNDS):
        own = Decision.of(violation.problem, weights)
        decision = violation.checked(completed(master, weights, cuts)) if master else own
        each = [Audit(slack, domain, region, seed) for slack in decision.constraints]
        unsettled = [one for one in each if not one.refine(levels, precision)]
        hits = sorted((hit for one in each for hit in one.hits()), key=lambda hit: hit.slack)
        lowest = min((hit.slack for hit in hits if hit.constraint), default=np.inf)
        free = master and master.constraints and master.constraints.extra
        if not free or lowest >= decision.at(cuts).min(initial=np.inf) - precision:
            break
        cuts = np.vstack([cuts, *(hit.point for hit in hits[:50] if hit.point is not None)])
    else:
        unsettled = each
    points, solves = sum(one.points for one in each), sum(one.solves for one in each)
    worst = min((one.levels for one in each), key=min)
    return Findings(decision, hits, not unsettled, worst, points, solves)


class Audit:
    """The search of one constraint."""

    def __init__(self, slack: Slack, domain: Domain, region: Region | None, seed: int) -> None:
        self.slack, self.problem, self.domain, self.region = slack, slack.problem, domain, region
        self.random = np.random.default_rng(seed)
        self.levels: list[float] = []  # the worst slack after each
        self.minima = Seeds(np.empty(0, int), np.empty((0, len(self.domain.names))), np.empty(0))
        self.points = self.solves = 0

    def refine(self, least_levels: int, precision: float) -> bool:
        """Double the effort until a level no longer lowers the minimum. False if all did."""
        narrow = narrow_minima(self.slack, self.domain, self.region, self.random)
        box = self.domain.locate(narrow)
        self.minima = Seeds(box, self.domain.unit(box, narrow), self.slack(narrow))
        for level in range(least_levels + EXTRA_LEVELS):
            views = [(box, cells) for box in range(len(self.domain)) for cells in self._views(box)]
            found = Seeds.join([self.minima, *(self._search(*view, level) for view in views)])
            found = found[np.isfinite(found.value)]
            if not len(found):
                raise InputError(
                    "no scenario meets the constraints on the uncertainty set; loosen them"
                )
            self.minima = found[found.distinct(0.02)]
            self.levels.append(float(self.minima.value[0]))
            worst = self.levels[-2:]
            if len(self.levels) >= least_levels and worst[0] - worst[-1] <= precision:
                return True
        return False

    def hits(self) -> list[Worst]:
        low = self.minima[:50]
        found = zip(low.value.tolist(), self.domain.points(low.box, low.unit), strict=True)
        return [Worst(slack, point, None, self.slack.name) for slack, point in found]

    def _valued(self, box: int, unit: Array) -> Seeds:
        boxes, unit = np.full(len(unit), box), unit.clip(0, 1) * self.domain.free[box]
        if self.region:
            unit, arrived = self.region.project(boxes, unit)
            boxes, unit = boxes[arrived], unit[arrived]
        self.points += len(unit)
        parts = np.array_split(self.domain.points(box, unit), 1 + len(unit) // 8192)
        slack = [self.slack(part) for part in parts if len(part)]
        return Seeds(boxes, unit, np.concatenate([np.empty(0), *slack]))

    def _views(self, box: int) -> list[Array]:
        """Counts of cells on each axis.

        The first view resolves the dense axes. There a minimum inside the range of another axis can
        hide behind one at its end, so axes with more than two levels get a view of their own.
        """
        axes, free = self.domain.boxes[box], self.domain.free[box]
        points = np.where(free, [axis.points for axis in axes], 1)
        dense = np.array([axis.dense for axis in axes])
        wide = ~dense & (points > 2)
        across = np.where(wide, 6 if wide.sum() < 3 else 4, np.where(dense, np.ceil(points / 5), 1))
        return [np.where(dense, points, 1), *[across] * bool(wide.any())]

    def _search(self, box: int, counts: Array, level: int) -> Seeds:
        dense = counts > 1
        shape = np.where(
            dense, np.ceil(counts * 2 ** (level / max(2, int(dense.sum())))), 1
        ).astype(int)

        def cells(seeds: Seeds) -> Array:
            return np.ravel_multi_index(
                np.minimum(seeds.unit * shape, shape - 1).astype(int).T, shape
            )

        def champions(seeds: Seeds) -> Seeds:
            order = np.argsort(seeds.value)
            return seeds[order[np.unique(cells(seeds)[order], return_index=True)[1]]]

        count = 2 ** math.ceil(math.log2(max(64, 4 * shape.prod())))
        best = champions(self._valued(box, self._draw(box, count, shape)))
        if not len(best):
            return best
        for _ in range(8):
            moved = self._valued(box, self._mutate(best.unit, dense, shape))
            best = champions(Seeds.join([best, moved]))
        table = np.full(shape, np.inf)
        table.ravel()[cells(best)] = best.value
        cross = ndimage.generate_binary_structure(len(shape), 1)
        around = ndimage.minimum_filter(table, footprint=cross, mode="nearest")
        minima = best[best.value <= around.ravel()[cells(best)]]
        # One seed for each value: a plateau, such as worthless options make, is a single minimum.
        first = np.unique(np.round(minima.value / self.problem.scale, 10), return_index=True)[1]
        minima = minima[first[: 5 + 4 * level]]
        ends = np.array([self._descend(box, unit) for unit in minima.unit])
        return Seeds.join([minima[:1], self._valued(box, np.nan_to_num(ends))])

    def _draw(self, box: int, count: int, shape: Array) -> Array:
        """Points that favour faces and corners, and the marks where a kink may lie."""
        domain = self.domain
        even = qmc.Sobol(len(shape), seed=self.random).random(count)
        reach = np.where(shape > 1, 0.5 / shape, np.where(np.arange(count) % 4, 1.5, 0.1)[:, None])
        unit = even * (1 + 2 * reach) - reach
        for j, axis in enumerate(domain.boxes[box]):
            if axis.marks:
                marks = domain.unit(box, np.array(axis.marks)[:, None] + 0 * domain.low[box])[:, j]
                unit[::3, j] = self.random.choice(marks, len(unit[::3]))
        return unit

    def _mutate(self, unit: Array, dense: Array, shape: Array) -> Array:
        """A step of about a cell, or on an axis without cells a jump or a peer's value."""
        random = self.random
        size = random.choice([0.0, 0.1, 0.3, 0.8], unit.shape)
        stepped = unit + size * random.normal(size=unit.shape) / shape
        jumped = np.where(random.random(unit.shape) < 0.3, random.uniform(-1, 2, unit.shape), unit)
        peers = unit[(np.arange(len(unit)) + random.choice([-2, -1, 1, 2], len(unit))) % len(unit)]
        return np.where(
            dense, stepped, np.where(random.random((len(unit), 1)) < 0.3, peers, jumped)
        )

    def _descend(self, box: int, start: Array) -> Array:
        problem, domain, region = self.problem, self.domain, self.region
        high = domain.free[box] * np.where(domain.root, 1 - ROOT_MARGIN, 1.0)
        free = high > 0
        if not free.any():
            return start
        self.solves += 1

        def whole(some: Array) -> Array:
            unit = np.zeros((1, len(free)))
            unit[0, free] = some / ZOOM
            return unit.clip(0, high)

        def slack(some: Array) -> tuple[float, Array]:
            points, stretch = domain.warp(box, whole(some))
            value, slopes = self.slack.with_slopes(points)
            size = 1e-4 * problem.scale
            return value[0] / size, np.nan_to_num(slopes * stretch / size / ZOOM)[0, free]

        how: dict[str, Any] = {"method": "L-BFGS-B", "options": {"ftol": 1e-8, "maxfun": 150}}
        if region:
            boxes = np.array([box])
            inside = {
                "type": "ineq",
                "fun": lambda some: -ZOOM * region.excess(boxes, whole(some))[0][0],
                "jac": lambda some: -region.excess(boxes, whole(some))[1][0][:, free],
            }
            how = {"method": "SLSQP", "constraints": inside, "options": {"ftol": 1e-7}}
        bounds, seed = optimize.Bounds(0, ZOOM * high[free]), ZOOM * np.minimum(start, high)[free]
        return whole(optimize.minimize(slack, seed, jac=True, bounds=bounds, **how).x)[0]
