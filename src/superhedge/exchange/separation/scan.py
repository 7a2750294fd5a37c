"""The slack on the search's grid. Prices do not depend on the weights, so each is found once."""

from collections.abc import Iterator

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem.domain import grid_minima
from superhedge.exchange.problem.problem import Problem, Terms
from superhedge.exchange.problem.region import Region
from superhedge.exchange.problem.slack import Slack
from superhedge.exchange.separation.descent import Seeds
from superhedge.exchange.separation.grid import Grid
from superhedge.exchange.settings import Settings

CHUNK = 4096
LARGE = 3e6  # prices; on a larger grid, pricing what early rounds hold would take most of the time
MOST_PRICES = 1.5e8  # 1.2 GB in all; a box that needs more than its share is priced anew each time


class Grids:
    """A case's grids and their prices. Keep one to lend it to a case with the same prices."""

    def __init__(self) -> None:
        self._shape: object = None
        self._scans: dict[float, Scan] = {}

    def scan(
        self, problem: Problem, region: Region | None, density: float, settings: Settings
    ) -> "Scan":
        if (shape := (problem.domain.boxes, region and region.text)) != self._shape:
            self._shape, self._scans = shape, {}

        def at(density: float) -> Scan:
            if density not in self._scans:
                self._scans[density] = Scan(problem, density, region)
            return self._scans[density]

        dear = region or at(density).prices() > LARGE
        return at(density * settings.density if dear else density)


class Scan:
    def __init__(self, problem: Problem, density: float, region: Region | None) -> None:
        self.boxes = [BoxScan(problem, box, density, region) for box in range(len(problem.domain))]

    def __len__(self) -> int:
        return sum(int(box.grid.valid.sum()) for box in self.boxes)

    def prices(self) -> int:
        """How many it needs if every column is read."""
        return sum(len(box) * len(box.live) for box in self.boxes)

    def minima(self, slack: Slack) -> tuple[Seeds, Mask]:
        found = [box.minima(box.values(slack)) for box in self.boxes]
        return Seeds.join([seeds for seeds, _ in found]), np.concatenate([top for _, top in found])

    def floor(self, slack: Slack) -> tuple[Array, Array]:
        """At each node of the dense axes, the point of least slack and that slack."""
        points, least = [], []
        for box in self.boxes:
            values = np.where(box.grid.in_place, box.values(slack), np.inf)
            nodes = len(values) // box.grid.shape[0]
            rows = values.reshape(-1, nodes).argmin(axis=0) * nodes + np.arange(nodes)
            rows = rows[np.isfinite(values[rows])]
            points.append(box.grid.points(rows))
            least.append(values[rows])
        return np.concatenate(points), np.concatenate(least)

    def sample(self, count: int) -> Array:
        """About `count` valid points of each box, evenly spread."""
        picks, chosen = np.arange(count) * 0.6180339887 % 1, []
        for box in self.boxes:
            if len(rows := np.flatnonzero(box.grid.valid)):
                chosen.append(box.grid.points(rows[np.unique((picks * len(rows)).astype(int))]))
        return np.concatenate(chosen)


class BoxScan:
    """A column is priced when a slack first reads it."""

    def __init__(self, problem: Problem, box: int, density: float, region: Region | None) -> None:
        self.domain, self.box = problem.domain, box
        self.grid = Grid(self.domain, box, density, region)
        family = problem.family_of(self.domain.low[box : box + 1])[0]
        self.live = problem.families[family].columns
        self._columns: dict[int, Array] = {}
        self._b: Array | None = None

    def __len__(self) -> int:
        return len(self.grid.valid)

    def values(self, slack: Slack) -> Array:
        read, lines = np.intersect1d(self.live, slack.columns), self.grid.distinct()
        points = lines.reshape(-1, lines.shape[-1])
        if len(self) * len({*read, *self._columns}) * (len(self.domain) + 1) > MOST_PRICES:
            found = [slack(points[part]) for part in _parts(points)]
        else:
            b, found = self._price(slack.problem, points, read), []
            for part in _parts(points):
                a = np.reshape([self._columns[i][part] for i in read], (len(read), len(b[part])))
                found.append(slack.given(points[part], Terms(a.T, b[part]), read))
        return self.grid.everywhere(np.concatenate(found).reshape(lines.shape[:-1]))

    def _price(self, problem: Problem, points: Array, columns: Array) -> Array:
        """Make sure of these columns of a, and return b."""
        new = np.array([i for i in columns if i not in self._columns], int)
        if len(new) or self._b is None:
            a, b = np.empty((len(new), len(points))), np.empty(len(points))
            for part in _parts(points):
                a.T[part], b[part] = problem.terms(points[part], new)[:2]
            self._columns |= dict(zip(new.tolist(), a, strict=True))
            self._b = b if np.ptp(b) else np.broadcast_to(b[0], b.shape)
        return self._b

    def minima(self, values: Array) -> tuple[Seeds, Mask]:
        """Those along the dense axes, and which of them are lowest over all anchors too."""
        values = np.where(self.grid.valid, values, np.inf).reshape(self.grid.shape)
        lowest = grid_minima(values) & np.isfinite(values)
        leading = np.zeros(values.shape, bool)
        envelope = grid_minima(values.min(axis=0, keepdims=True))
        np.put_along_axis(leading, values.argmin(axis=0, keepdims=True), envelope, axis=0)
        rows = np.flatnonzero(lowest)
        unit = self.domain.unit(self.box, self.grid.points(rows))
        seeds = Seeds(np.full(len(rows), self.box), unit, values.ravel()[rows])
        return seeds, leading.ravel()[rows]


def _parts(points: Array) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, len(points), CHUNK))
