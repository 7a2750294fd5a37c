"""An oracle that lets the loop end only with a certificate."""

from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check.certificate import certify
from superhedge.exchange.problem.slack import Decision
from superhedge.exchange.separation.oracle import Separation
from superhedge.exchange.separation.search import Search
from superhedge.exchange.settings import Settings


class Certifying:
    """Where a thorough search finds nothing, the bound looks. `seconds` limit each attempt."""

    def __init__(self, search: Search, seconds: float) -> None:
        self.search, self.seconds = search, seconds
        self.values, self.disagreement = search.values, search.disagreement
        self.problem, self.tolerance, self.name = search.problem, search.tolerance, search.name

    def run(
        self, decision: Decision, hints: Array, settings: Settings, last: Separation | None = None
    ) -> Separation:
        search = self.search
        found = search.run(decision, hints, settings, last)
        settled = -settings.settled * self.tolerance * self.problem.scale
        if not settings.thorough or found.worst.slack < settled:
            return found
        checked = search.violation.checked(decision)
        certificate = certify(checked, search.region, self.tolerance, found.points, self.seconds)
        found = replace(found, certificate=certificate)
        if certificate.slack.min(initial=np.inf) >= found.worst.slack:
            return found
        points = certificate.points
        worst = [found.own, *checked.worst_of(points)]
        slack = np.append(search.values(points, decision), found.slack)
        order = np.argsort(slack)
        return replace(
            found,
            points=np.vstack([points, found.points])[order],
            slack=slack[order],
            worst=min(worst, key=lambda one: one.slack),
            own=min((one for one in worst if not one.constraint), key=lambda one: one.slack),
        )
