"""The search's fixed grid over all boxes, which idle cores may price ahead."""

import contextlib
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.exchange.problem import Clock, Problem
from superhedge.exchange.search.box_scan import BoxScan
from superhedge.exchange.search.descent import Seeds

if TYPE_CHECKING:  # It needs Pyomo, and a scan may start before that is imported.
    from superhedge.exchange.search.region import Region


class Scan:
    def __init__(self, problem: Problem, density: float, region: "Region | None") -> None:
        self.boxes = [BoxScan(problem, box, density, region) for box in range(len(problem.domain))]
        self.coarse: Scan | None = None  # for quick rounds, where this one is dear
        self._wanted = np.ones(problem.size, bool)  # The other thread reads it anew for each box.
        self._ahead: tuple[threading.Thread, Problem] | None = None

    def price_ahead(self, problem: Problem, wanted: Mask | None = None) -> None:
        """Start to evaluate columns, by default all, on the idle cores, if there are any."""
        self._wanted = np.ones_like(self._wanted) if wanted is None else wanted
        if problem.spare_rows and not (self._ahead and self._ahead[0].is_alive()):
            aside = replace(problem, rows=problem.spare_rows, clock=Clock())
            thread = threading.Thread(target=self._price, args=(aside, self.boxes), daemon=True)
            with contextlib.suppress(RuntimeError):
                thread.start()
                self._ahead = thread, problem

    def _price(self, problem: Problem, boxes: list[BoxScan]) -> None:
        # The search evaluates whatever is left. If a fault is real, it meets and reports it.
        with contextlib.suppress(Exception):
            for box in boxes:
                columns = problem.support[box.box]
                if box.has_room(columns := columns[self._wanted[columns]]):
                    box.evaluate(problem, columns)

    def _catch_up(self) -> None:
        """Help the other thread to finish, from the far end."""
        if self._ahead:
            (thread, problem), self._ahead = self._ahead, None
            self._price(problem, self.boxes[::-1])
            thread.join()

    def __len__(self) -> int:
        return sum(int(box.grid.valid.sum()) for box in self.boxes)

    def cells(self, problem: Problem) -> int:
        """The prices that it needs if every instrument is held."""
        return sum(len(box) * len(problem.support[box.box]) for box in self.boxes)

    def dips(self, values: Callable[[BoxScan], Array]) -> tuple[Seeds, Mask]:
        self._catch_up()
        found = [box.dips(values(box)) for box in self.boxes]
        return Seeds.join([seeds for seeds, _ in found]), np.concatenate([top for _, top in found])

    def floor(self, values: Callable[[BoxScan], Array]) -> tuple[Array, Array]:
        """At each node of the dense axes, the point of least value and that value."""
        self._catch_up()
        points, least = [], []
        for box in self.boxes:
            slack = np.where(box.grid.in_place, values(box), np.inf)
            nodes = len(slack) // box.grid.shape[0]
            rows = slack.reshape(-1, nodes).argmin(axis=0) * nodes + np.arange(nodes)
            rows = rows[np.isfinite(slack[rows])]
            points.append(box.grid.points(rows))
            least.append(slack[rows])
        return np.concatenate(points), np.concatenate(least)

    def sample(self, count: int) -> Array:
        """About `count` valid points of each box, evenly spread."""
        picks, chosen = np.arange(count) * 0.6180339887 % 1, []
        for box in self.boxes:
            if len(rows := np.flatnonzero(box.grid.valid)):
                chosen.append(box.grid.points(rows[np.unique((picks * len(rows)).astype(int))]))
        return np.concatenate(chosen)
