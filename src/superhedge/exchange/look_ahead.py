"""Bring an earlier run's cuts up to date, before the first round of a re-hedge.

Most of a round goes into building and solving the two model files. A forecast of the master and
Newton's steps on the slack name the same scenarios. They only give cuts, so they can neither end
the loop nor move its optimum. A cold solve does without, so that its log shows every round.
"""

from dataclasses import dataclass, replace

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import tuning
from superhedge.exchange.cuts import binding, with_points, with_violated
from superhedge.exchange.limits import Stopwatch, Watchdog
from superhedge.exchange.oracle import Violations
from superhedge.exchange.problem import Cuts
from superhedge.exchange.search.searcher import Search
from superhedge.exchange.working_set import WorkingSet


@dataclass(frozen=True)
class LookAhead:
    """`weights` are the earlier run's, on today's instruments, and `legs` how many it held."""

    master: WorkingSet
    search: Search
    weights: Array
    legs: int

    def __call__(
        self, cuts: Cuts, epsilon: float, watchdog: Watchdog, stopwatch: Stopwatch
    ) -> tuple[Cuts, Violations | None]:
        """With those that the next masters would violate, and the last search if it found none."""
        self.master.start_at(self.weights)
        count, points = tuning.SPARE_CUTS + tuning.CUTS_PER_LEG * self.legs, cuts.points
        if len(points) > count:  # or they would pile up, from one re-hedge to the next
            points = points[np.argsort(self.search.values(points, self.weights))[:count]]
        cuts = with_points(Cuts(points, cuts.finite), self._fence(count))
        stopwatch.lap("search")
        for _ in range(tuning.LOOK_AHEAD):
            if watchdog.late() or not (guess := self.master.foresee(cuts)):
                break
            stopwatch.lap("master")
            found = self.search.glance(guess.weights, tight := binding(guess))
            stopwatch.lap("search")
            if found.least >= -epsilon:
                return cuts, found
            # On a flat stretch every cut is a dip, so without a limit they would multiply.
            found = replace(found, points=found.points[:count], slack=found.slack[:count])
            around = self._around(found.points[found.slack < -epsilon], tight)
            cuts = with_points(with_violated(cuts, found, epsilon), around)
        return cuts, None

    def _fence(self, count: int) -> Array:
        """The earlier hedge's worst parameters, at times and variances all over the grid.

        Its own cuts hold only its own quotes in check. With others the optimum would leap away.
        """
        points, slack = self.search.floor(self.weights, thorough=False)
        ranks = np.linspace(0, len(slack) - 1, min(count, len(slack)))
        return points[np.argsort(slack)[ranks.astype(int)]]

    def _around(self, dips: Array, tight: Array) -> Array:
        """Points on both sides of each dip, along the line to the nearest tight cut.

        The slack sags between cuts by the square of their distance, so a cut at the dip alone
        would leave a quarter of its depth.
        """
        if not len(tight):
            return tight
        domain = self.search.domain
        box, theirs = domain.locate(dips), domain.locate(tight)
        unit = domain.unit(box, dips)
        moves = domain.unit(theirs, tight) - unit[:, None]
        apart = np.where(box[:, None] == theirs, np.linalg.norm(moves, axis=2), np.inf)
        rows = np.flatnonzero(apart.min(axis=1) < tuning.SAME_SAG)
        box, unit, move = box[rows], unit[rows], moves[rows, apart.argmin(axis=1)[rows]]
        points = np.vstack([domain.points(box, unit + share * move) for share in tuning.AROUND])
        return points[self.search.holds(points)]
