"""Step (S2): a global search that seeds Ipopt.

A local solver alone finds hedges that do not hedge, because the master moves the losses to
wherever the search is thin. So each round scans a dense grid, follows its dips down by Newton
steps, and hands the deepest to Ipopt. A thorough round follows every dip, and random seeds too.
"""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError, SolverError
from superhedge.exchange.descent import Landscape, Seeds, descend
from superhedge.exchange.ellipsoid import differences
from superhedge.exchange.scan import Scan, grid_minima
from superhedge.exchange.violation import Violation

PENALTY = 0.3  # per squared excess; mild, so that Newton's method slides along the boundary


@dataclass(frozen=True)
class Found:
    """Distinct local minima, worst first."""

    points: Array
    slack: Array


class Search:
    """`edited` turns true once the model's objective is seen to differ from the plain slack."""

    def __init__(
        self, violation: Violation, tolerance: float, density: float, scan: Scan | None = None
    ) -> None:
        self.violation, self.problem, self.region = violation, violation.problem, violation.region
        self.domain, self.tolerance = self.problem.domain, tolerance
        self.scan = scan or Scan(self.problem, density, self.region)
        if not len(self.scan):
            raise InputError("no scenario meets the constraints on the uncertainty set")
        self.edited = False
        self.plain = Found(np.empty(0), np.empty(0))  # the last true minima, if it is edited
        self.ipopt_solves = 0
        self._probes = self.scan.sample(max(2, 64 // len(self.domain)))
        self._random = np.random.default_rng(0)

    def run(self, weights: Array, hints: Array, thorough: bool) -> Found:
        """`hints` are points to start from as well, such as the cuts that bind."""
        problem = self.problem
        self.violation.set_weights(weights)
        if thorough or not self.ipopt_solves:
            self._probe(np.vstack([self._probes, hints]))
        landscapes = [(self._plain(weights), lambda box: box.slack(problem, weights))]
        if self.edited:
            landscapes.append((self._modelled(), lambda box: self.violation.screen(box.points)))
        minima, failures = [], []
        for landscape, on_grid in landscapes:
            dips, leading = self.scan.dips(on_grid)
            if not thorough:
                deepest = np.argsort(dips.value)[: 8 * len(self.domain)]
                leading[deepest[dips.value[deepest] < 0]] = True
                dips = dips[leading]
            box, unit = self._other_seeds(hints, thorough)
            box, unit = np.concatenate([dips.box, box]), np.vstack([dips.unit, unit])
            precision = self.tolerance * (1e-4 if thorough else 1e-2)
            seeds = descend(self.domain, self._penalised(landscape), box, unit, precision)
            if thorough:
                seeds = self._with_twins(seeds, self._penalised(landscape), precision)
            minima.append(self._valued(seeds, weights))
            polished, failed = self._polish(seeds[seeds.distinct(0.02)], weights, thorough)
            minima.append(polished)
            failures += failed
        found = Seeds.join(minima)
        found = found[np.isfinite(found.value)]
        if not len(found):
            cause = failures[0] if failures else "its objective is nowhere finite"
            raise SolverError(f"Ipopt could not solve {self.violation.file.code.path}: {cause}")
        if self.edited:
            points = self.domain.points(minima[0].box, minima[0].unit)
            slack = problem.slack(points, weights)
            self.plain = Found(points[np.argsort(slack)], np.sort(slack))
        found = found[found.distinct(0.01)]
        return Found(self.domain.points(found.box, found.unit), found.value)

    def values(self, points: Array, weights: Array) -> Array:
        """The slack as the violation model has it."""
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

    def _probe(self, points: Array) -> None:
        if not self.edited:
            plain = self.problem.slack(points, self.violation.weights)
            apart = abs(self.violation.screen(points) - plain)
            self.edited = bool((apart > 1e-9 * (self.problem.scale + abs(plain))).any())

    def _plain(self, weights: Array) -> Landscape:
        problem, domain = self.problem, self.domain

        def slopes(box: Array, unit: Array) -> Array:
            points, stretch = domain.warp(box, unit)
            return problem.slack_slopes(points, weights) * stretch / problem.scale

        return Landscape(
            lambda box, unit: problem.slack(domain.points(box, unit), weights) / problem.scale,
            slopes,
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

        return Landscape(values, slopes)

    def _penalised(self, landscape: Landscape) -> Landscape:
        """Its local minima lie just outside the region, and below those on the boundary."""
        region = self.region
        if region is None:
            return landscape

        def values(box: Array, unit: Array) -> Array:
            excess = np.maximum(region.excess(box, unit)[0], 0)
            return landscape.values(box, unit) + PENALTY * (excess**2).sum(axis=1)

        def slopes(box: Array, unit: Array) -> Array:
            excess, moves = region.excess(box, unit)
            push = np.einsum("mc,mcd->md", np.maximum(excess, 0), moves)
            return landscape.slopes(box, unit) + 2 * PENALTY * push

        return Landscape(values, slopes)

    def _with_twins(self, minima: Seeds, landscape: Landscape, precision: float) -> Seeds:
        """Look for a second dip beside each low minimum, along the axes where the grid is coarse.

        A cut pins the slack at one point, and the master then lets it sag right beside that point.
        """
        low = minima[minima.distinct(0.05)][: 12 * len(self.domain)]
        boxes, seeds = [], []
        for j, axis in enumerate(self.domain.boxes[0]):
            rows = self.domain.free[low.box, j]
            if axis.dense or not rows.any():
                continue
            # Closer together near the ends, where most minima are.
            ticks = (1 - np.cos(np.linspace(0, np.pi, 7 if axis.points == 2 else 25))) / 2
            lines = np.repeat(low.unit[rows, None], len(ticks), axis=1)
            lines[..., j] = ticks
            box = np.repeat(low.box[rows], len(ticks))
            values = landscape.values(box, lines.reshape(len(box), -1)).reshape(-1, len(ticks))
            # A wide axis gets starts beside the minimum too, as a valley may bend off the line.
            apart = abs(ticks - low.unit[rows, j, None])
            beside = (axis.points > 2) & (apart < 0.3) & (np.arange(len(ticks)) % 3 == 1)
            chosen = (grid_minima(values) | beside) & (apart > 0.02)
            boxes.append(box[chosen.ravel()])
            seeds.append(lines[chosen])
        if not sum(map(len, boxes)):
            return minima
        twins = descend(self.domain, landscape, np.concatenate(boxes), np.vstack(seeds), precision)
        both = Seeds.join([minima, twins])
        return both[both.distinct(0.002)]

    def _other_seeds(self, hints: Array, thorough: bool) -> tuple[Array, Array]:
        box = self.domain.locate(hints)
        unit = self.domain.unit(box[box >= 0], hints[box >= 0])
        count = max(200, 10 * len(self.domain)) * thorough
        anywhere = self._random.integers(len(self.domain), size=count)
        scattered = np.clip(self._random.uniform(-0.1, 1.1, (count, hints.shape[1])), 0, 1)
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
        count = 4 if thorough else 1
        if self.region or self.edited:
            # Only Ipopt finds these minima exactly, so it gets all that may be violated.
            doubtful = int((seeds.value < -0.5 * self.tolerance).sum())
            count = max(count, doubtful + 20 * self.edited if thorough else min(doubtful, 8))
        seeds = seeds[:count]
        starts = self.region.project(seeds.box, seeds.unit)[0] if self.region else seeds.unit
        ends = [self.violation.descend(*seed) for seed in zip(seeds.box, starts, strict=True)]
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
