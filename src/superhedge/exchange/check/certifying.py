"""An oracle that lets the loop end only with a certificate."""

from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.check.certificate import certify
from superhedge.exchange.problem.bound import Certificate
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.slack import Decision
from superhedge.exchange.separation.oracle import Separation
from superhedge.exchange.separation.search import Search
from superhedge.exchange.settings import Settings

LEVELS = 3  # of the second search, as `verify` has by default


class Certifying:
    """Where a thorough search finds nothing, the bound looks. `seconds` limit each attempt.

    Before that, the second search looks at what a model adds, on these `cells` of the domain.
    """

    def __init__(self, search: Search, seconds: float, cells: Domain | None = None) -> None:
        self.search, self.seconds, self.cells = search, seconds, cells or search.domain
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
        if not checked.constraints:
            return replace(found, certificate=Certificate.exact(found.worst.slack, hints[:0]))
        audited = self._second_search(checked)
        found = self._with(found, audited, decision, checked)
        if found.worst.slack < settled:
            return found
        known = np.vstack([found.points, audited])
        certificate = certify(checked, search.region, self.tolerance, known, self.seconds)
        found = replace(found, certificate=certificate)
        return self._with(found, certificate.points, decision, checked)

    def _second_search(self, checked: Decision) -> Array:
        """A bound allows two tolerances, so it may pass a shortfall at which `verify` fails."""
        points = [self.cells.low[:0]]
        for slack in checked.constraints:
            if slack.name:
                from superhedge.exchange.check.audit import Audit  # SciPy is slow to import

                audit = Audit(slack, self.cells, self.search.region, seed=0)
                audit.refine(LEVELS, 0.05 * self.tolerance * self.problem.scale)
                points += [hit.point[None] for hit in audit.hits() if hit.point is not None]
        return np.vstack(points)

    def _with(
        self, found: Separation, points: Array, decision: Decision, checked: Decision
    ) -> Separation:
        """With these points too, if one is worse than all that were found."""
        if checked.at(points).min(initial=np.inf) >= found.worst.slack:
            return found
        worst = [found.own, *checked.worst_of(points)]
        slack = np.append(self.search.values(points, decision), found.slack)
        order = np.argsort(slack)
        return replace(
            found,
            points=np.vstack([points, found.points])[order],
            slack=slack[order],
            worst=min(worst, key=lambda one: one.slack),
            own=min((one for one in worst if not one.constraint), key=lambda one: one.slack),
        )
