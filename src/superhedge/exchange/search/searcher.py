"""Step (S2): a global search that seeds Ipopt.

A local solver alone finds hedges that do not hedge, because the master moves the losses to
wherever the search is thin. So each round scans a dense grid, follows its dips down by Newton
steps, and hands the deepest to Ipopt. A thorough round follows every dip, and random seeds too.
"""

import functools
from collections.abc import Callable

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError, SolverError
from superhedge.exchange import tuning
from superhedge.exchange.ellipsoid import differences
from superhedge.exchange.oracle import Violations, Worst
from superhedge.exchange.search.box_scan import BoxScan, grid_minima
from superhedge.exchange.search.descent import Landscape, Seeds, descend
from superhedge.exchange.search.scan import Scan
from superhedge.exchange.search.violation import Violation


class Search:
    """The oracle of a violation model."""

    def __init__(
        self, violation: Violation, tolerance: float, density: float, scan: Scan | None = None
    ) -> None:
        self.violation, self.problem, self.region = violation, violation.problem, violation.region
        self.domain, self.tolerance = self.problem.domain, tolerance
        self.scan = scan or Scan(self.problem, density, self.region)
        if not len(self.scan):
            raise InputError("no scenario meets the constraints on the uncertainty set")
        large = self.scan.cells(self.problem) > tuning.LARGE_SCAN
        # A scan that has served before lacks only the few instruments that are newly held.
        self._topping_up = self.scan.coarse is not None
        if (large or self.region) and not violation.edited and self.scan.coarse is None:
            self.scan.coarse = Scan(self.problem, tuning.QUICK_DENSITY * density, self.region)
            if not large:
                self.scan.price_ahead(self.problem)
        self.name, self.edited = violation.file.code.path.name, violation.edited
        self.ipopt_solves = 0
        self._scanned: tuple[bytes, Callable[[BoxScan], Array]] | None = None
        self._followed = np.empty((0, len(self.domain.names)))
        self._random = np.random.default_rng(0)

    def run(self, weights: Array, hints: Array, thorough: bool) -> Violations:
        self.violation.set_weights(weights)
        minima, failures = [], []
        for modelled in (False, True) if self.edited else (False,):
            seeds = self._minima(weights, hints, thorough, modelled)
            minima.append(self._valued(seeds, weights))
            polished, failed = self._polish(
                seeds[seeds.distinct(tuning.SAME_START)], weights, thorough
            )
            minima.append(polished)
            failures += failed
        return self._violations(weights, minima, thorough, failures)

    def glance(self, weights: Array, hints: Array) -> Violations:
        """A quick search without Ipopt, for a model that is not edited."""
        seeds = self._minima(weights, hints, thorough=False, modelled=False)
        return self._violations(weights, [self._valued(seeds, weights)], False, [])

    def floor(self, weights: Array, thorough: bool) -> tuple[Array, Array]:
        """At each node of the grid's dense axes, the point of least slack and that slack."""
        return self._scan(thorough).floor(self._on_grid(weights))

    def _scan(self, thorough: bool) -> Scan:
        return self.scan if thorough else self.scan.coarse or self.scan

    def _on_grid(self, weights: Array) -> Callable[[BoxScan], Array]:
        """The true slack. That of the last weights is kept, as the result asks for it again."""
        if self._scanned is None or self._scanned[0] != weights.tobytes():
            slack = functools.partial(BoxScan.slack, problem=self.problem, weights=weights.copy())
            self._scanned = weights.tobytes(), functools.cache(slack)
        return self._scanned[1]

    def _minima(self, weights: Array, hints: Array, thorough: bool, modelled: bool) -> Seeds:
        """Of the true slack, or else of the model's objective."""
        if self._topping_up and not thorough:
            self.scan.price_ahead(self.problem, weights != 0)
        dips, leading = self._scan(thorough).dips(
            self._screened if modelled else self._on_grid(weights)
        )
        if not thorough:
            deepest = np.argsort(dips.value)[: tuning.DEEPEST_DIPS * len(self.domain)]
            leading[deepest[dips.value[deepest] < 0]] = True
            dips, hints = dips[leading], np.vstack([hints, self._followed])
        box, unit = self._other_seeds(hints, thorough)
        box, unit = np.concatenate([dips.box, box]), np.vstack([dips.unit, unit])
        landscape = self._modelled() if modelled else self._plain(weights)
        precision = self.tolerance * tuning.PRECISION[thorough]
        seeds = descend(self.domain, landscape, box, unit, precision, thorough)
        return self._with_neighbours(seeds, landscape, precision) if thorough else seeds

    def _screened(self, box: BoxScan) -> Array:
        return self.violation.screen(box.grid.points())

    def _violations(
        self, weights: Array, minima: list[Seeds], thorough: bool, failures: list[str]
    ) -> Violations:
        problem, found = self.problem, Seeds.join(minima)
        found = found[np.isfinite(found.value)]
        if not len(found):
            cause = failures[0] if failures else "its objective is nowhere finite"
            raise SolverError(f"Ipopt could not solve {self.violation.file.code.path}: {cause}")
        found = found[found.distinct(tuning.SAME_CUT)]
        points, finite = self.domain.points(found.box, found.unit), problem.finite_slack(weights)
        candidates = [Worst(float(found.value[0]), points[0])]
        if self.edited:
            plain = self.domain.points(minima[0].box, minima[0].unit)
            candidates += map(Worst, problem.slack(plain, weights).tolist(), plain)
        candidates += [Worst(slack, None, row) for row, slack in enumerate(finite.tolist())]
        worst = min(candidates, key=lambda one: one.slack)
        if self.scan.coarse and worst.slack > -tuning.NEARLY_FINAL * problem.scale:
            self._topping_up = True
        if self.region and not thorough:
            # On a curved boundary the coarse grid loses sight of a dip once it has been cut.
            self._followed = points[found.value < tuning.FOLLOWED * problem.scale]
        return Violations(points, found.value, finite, worst, thorough)

    def values(self, points: Array, weights: Array) -> Array:
        if not len(points):
            return np.empty(0)
        return self.violation.screen(points) if self.edited else self.problem.slack(points, weights)

    def holds(self, points: Array) -> Mask:
        """Which points lie in the set that is searched."""
        box = self.domain.locate(points)
        inside = box >= 0
        return (
            inside & self.region.holds(box, self.domain.unit(box, points))
            if self.region
            else inside
        )

    def _plain(self, weights: Array) -> Landscape:
        problem, domain = self.problem, self.domain

        def slopes(box: Array, unit: Array) -> Array:
            points, stretch = domain.warp(box, unit)
            return problem.slack_slopes(points, weights) * stretch / problem.scale

        return Landscape(
            lambda box, unit: problem.slack(domain.points(box, unit), weights) / problem.scale,
            slopes,
            self.region,
        )

    def _modelled(self) -> Landscape:
        def values(box: Array, unit: Array) -> Array:
            boxes = np.resize(box, len(unit))
            return self.violation.screen(self.domain.points(boxes, unit)) / self.problem.scale

        def slopes(box: Array, unit: Array) -> Array:
            with np.errstate(invalid="ignore"):
                return differences(
                    lambda u: values(box, u), unit, 0 * unit, self.domain.free[box] + 0.0
                )

        return Landscape(values, slopes, self.region)

    def _with_neighbours(self, minima: Seeds, landscape: Landscape, precision: float) -> Seeds:
        """Look for a second dip beside each low minimum, along the axes where the grid is coarse.

        A cut pins the slack at one point, and the master then lets it sag right beside that point.
        """
        low = minima[minima.distinct(tuning.SAME_VALLEY)][: tuning.NEIGHBOURED * len(self.domain)]
        boxes, seeds = [], []
        for j, axis in enumerate(self.domain.boxes[0]):
            rows = self.domain.free[low.box, j]
            if axis.dense or not rows.any():
                continue
            # Closer together near the ends, where most minima are.
            ticks = (1 - np.cos(np.linspace(0, np.pi, tuning.LINE_POINTS[axis.points > 2]))) / 2
            lines = np.repeat(low.unit[rows, None], len(ticks), axis=1)
            lines[..., j] = ticks
            box = np.repeat(low.box[rows], len(ticks))
            values = landscape.visit(box, lines.reshape(len(box), -1)).value.reshape(-1, len(ticks))
            # A wide axis gets starts beside the minimum too, as a valley may bend off the line.
            apart = abs(ticks - low.unit[rows, j, None])
            beside = (
                (axis.points > 2)
                & (apart < tuning.NEIGHBOURHOOD)
                & (np.arange(len(ticks)) % 3 == 1)
            )
            chosen = (grid_minima(values) | beside) & (apart > tuning.SAME_START)
            boxes.append(box[chosen.ravel()])
            seeds.append(lines[chosen])
        if not sum(map(len, boxes)):
            return minima
        others = descend(self.domain, landscape, np.concatenate(boxes), np.vstack(seeds), precision)
        both = Seeds.join([minima, others])
        return both[both.distinct(tuning.SAME_PATH)]

    def _other_seeds(self, hints: Array, thorough: bool) -> tuple[Array, Array]:
        box = self.domain.locate(hints)
        unit = self.domain.unit(box[box >= 0], hints[box >= 0])
        count = max(tuning.RANDOM_SEEDS, tuning.RANDOM_SEEDS_PER_BOX * len(self.domain)) * thorough
        anywhere = self._random.integers(len(self.domain), size=count)
        reach = -tuning.OVERSHOOT, 1 + tuning.OVERSHOOT
        scattered = np.clip(self._random.uniform(*reach, (count, hints.shape[1])), 0, 1)
        scattered *= self.domain.free[anywhere]
        return np.concatenate([box[box >= 0], anywhere]), np.vstack([unit, scattered])

    def _valued(self, seeds: Seeds, weights: Array) -> Seeds:
        """The seeds moved into the region, with their slack in the problem's own units."""
        if self.region:
            unit, arrived = self.region.project(seeds.box, seeds.unit)
            seeds = Seeds(seeds.box, unit, seeds.value)[arrived]
        slack = self.values(self.domain.points(seeds.box, seeds.unit), weights)
        return Seeds(seeds.box, seeds.unit, slack)

    def _polish(self, seeds: Seeds, weights: Array, thorough: bool) -> tuple[Seeds, list[str]]:
        """Solve the violation model from the deepest seeds."""
        count = tuning.IPOPT_STARTS[thorough]
        if self.edited or (self.region and thorough):
            # Newton's steps may stop short of these minima, so Ipopt gets all that may be violated.
            doubtful = int((seeds.value < -tuning.DOUBTFUL * self.tolerance).sum())
            every = doubtful + tuning.EDITED_STARTS * self.edited
            count = max(count, every if thorough else min(doubtful, tuning.MOST_QUICK_STARTS))
        seeds = seeds[:count]
        ends = [self.violation.descend(*seed) for seed in zip(seeds.box, seeds.unit, strict=True)]
        self.ipopt_solves += len(ends)
        failures = [end.message for end in ends if not end.converged]
        # Ipopt may fail on a kink. That is harmless only where Newton's steps found the minimum.
        if thorough and (self.region or self.edited) and ends and len(failures) == len(ends):
            path = self.violation.file.code.path
            raise SolverError(f"Ipopt failed on {path} from every seed: {failures[0]}")
        width = seeds.unit.shape[1]
        unit = np.array([end.unknowns[:width] for end in ends]).reshape(-1, width)
        reached = Seeds(seeds.box, np.clip(np.nan_to_num(unit), 0, 1), seeds.value)
        if not self.edited:
            return self._valued(reached, weights), failures
        objective = np.array([end.objective if end.converged else np.inf for end in ends])
        return Seeds(reached.box, reached.unit, objective), failures
