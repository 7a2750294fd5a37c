"""An oracle that lets the loop end only with a certificate."""

from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import tuning
from superhedge.exchange.bound.certificate import certify
from superhedge.exchange.oracle import Violations, Worst
from superhedge.exchange.search.searcher import Search


class Certifying:
    """Where a thorough search finds nothing, the bound looks. `seconds` limit each attempt."""

    def __init__(self, search: Search, seconds: float) -> None:
        self.search, self.seconds, self.values = search, seconds, search.values
        self.problem, self.tolerance, self.name = search.problem, search.tolerance, search.name

    def run(self, weights: Array, hints: Array, thorough: bool) -> Violations:
        found = self.search.run(weights, hints, thorough)
        settled = -tuning.SETTLED * self.tolerance * self.problem.scale
        if not thorough or found.worst.slack < settled:
            return found
        terms = weights, self.tolerance, found.points, self.seconds
        certificate = certify(self.problem, self.search.region, *terms)
        found = replace(found, certificate=certificate)
        if certificate.slack.min(initial=np.inf) < found.worst.slack:
            slack = np.append(certificate.slack, found.slack)
            points, order = np.vstack([certificate.points, found.points]), np.argsort(slack)
            worst = Worst(float(certificate.slack[0]), certificate.points[0])
            return replace(found, points=points[order], slack=slack[order], worst=worst)
        return found
