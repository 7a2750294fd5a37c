"""Bring an earlier run's cuts up to date, before the first round of a re-hedge.

Most of a round goes into building and solving the two model files. A forecast of the master and
Newton's steps on the slack name the same scenarios. They only give cuts, so they can neither end
the loop nor move its optimum. A cold solve does without, so that its log shows every round.
"""

import math
import time

from superhedge.exchange import tuning
from superhedge.exchange.cuts import binding, with_violated
from superhedge.exchange.problem import Cuts
from superhedge.exchange.search.searcher import Search
from superhedge.exchange.working_set import WorkingSet


def look_ahead(master: WorkingSet, search: Search, cuts: Cuts, seconds: float | None) -> Cuts:
    """With those that the next masters would violate."""
    deadline = time.perf_counter() + (seconds or math.inf)
    epsilon = tuning.SETTLED * search.tolerance * search.problem.scale
    for _ in range(tuning.LOOK_AHEAD):
        if time.perf_counter() > deadline or not (guess := master.foresee(cuts)):
            break
        found = search.glance(guess.weights, binding(guess))
        if found.least >= -epsilon:
            break
        cuts = with_violated(cuts, found, epsilon)
    return cuts
