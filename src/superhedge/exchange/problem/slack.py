"""What the search, the second search and the certificate minimise over the domain."""

from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.problem import Problem, Terms
from superhedge.modeling.enclosure import Hull

SLOPES_AT_ONCE = 600  # points; each has a slope for every instrument and coordinate


@dataclass(frozen=True)
class Floor:
    """A slack at some points, where each function that they do not follow is at its worst.

    `steep` are those functions' arguments at the points.
    """

    values: Array
    steep: list[Array]


class Slack:
    """One constraint at one solution, as a function of the scenario. It holds where not negative.

    This is the problem's own constraint. Subclasses are those of a model file, and have a `name`.
    `columns` are those of a that it reads. One that is not `exact` is only an upper bound.
    """

    name, exact = "", True

    def __init__(self, problem: Problem, weights: Array) -> None:
        self.problem, self.weights, self.columns = problem, weights, np.flatnonzero(weights)

    def __call__(self, points: Array) -> Array:
        if not len(points):
            return np.empty(0)
        return self.given(points, self.problem.terms(points, self.columns), self.columns)

    def given(self, points: Array, terms: Terms, columns: Array) -> Array:
        """From prices that are known. Whatever it reads beside these `columns` is zero."""
        return self.problem.slack_from(points, terms, columns, self.weights)

    def with_slopes(self, points: Array) -> tuple[Array, Array]:
        return self.problem.slack_and_slopes(points, self.weights)

    def slopes(self, points: Array) -> Array:
        parts = np.array_split(points, 1 + len(points) // SLOPES_AT_ONCE)
        return np.concatenate([self.with_slopes(part)[1] for part in parts])

    def arguments(self, points: Array) -> Array:
        """A row for the argument of each function, such as exp, that a model wrote in it."""
        return np.empty((0, len(points)))

    def floor(self, points: Array, hull: Hull) -> Floor | None:
        """At the samples of one patch. None if no such function can hide a dip between them."""
        return None

    def parts(self, points: Array, terms: Terms) -> tuple[Array, Array]:
        """What each kink adds to the slack, to first order, and the points' places beside it."""
        assert self.problem.kinks is not None
        labels, places = self.problem.kinks.places(points, self.columns)
        given = np.column_stack(terms[:2])
        sizes = self.coefficients(points[-1:], given[-1])
        return given @ (sizes[:, None] * (labels[:, None] == np.arange(places.shape[1]))), places

    def coefficients(self, point: Array, prices: Array) -> Array:
        """On its columns of a, and then on b. `prices` are their values at that point."""
        return np.append(self.weights[self.columns], -1.0)

    def smooth_domain(self) -> Domain:
        """A model's constraint may jump with any column; the problem's only with those in use."""
        return self.problem.smooth_domain(
            np.arange(self.problem.size) if self.name else self.columns
        )


@dataclass(frozen=True)
class Worst:
    """A least slack. It lies at `point`, or else at the finite row `row`.

    `constraint` names a model's constraint, and is empty for the problem's own.
    """

    slack: float
    point: Array | None
    row: int | None = None
    constraint: str = ""


@dataclass(frozen=True)
class Decision:
    """Weights, and the master's constraints at them and at its other variables.

    `constraints` are those over scenarios, and `finite` is the slack at each finite row.
    """

    weights: Array
    constraints: list[Slack]
    finite: Array

    @classmethod
    def of(cls, problem: Problem, weights: Array) -> "Decision":
        """Under the problem's own constraints."""
        slacks = [Slack(problem, weights)] if problem.has_scenarios else []
        return cls(weights, slacks, problem.finite_slack(weights))

    def at(self, points: Array) -> Array:
        """The least slack of any constraint at each point."""
        each = [slack(points) for slack in self.constraints]
        return np.min([np.full(len(points), np.inf), *each], axis=0)

    def worst_of(self, points: Array) -> list[Worst]:
        """The lowest of these points for each constraint."""
        each = [(slack.name, slack(points)) for slack in self.constraints] if len(points) else []
        return [Worst(float(x.min()), points[x.argmin()], None, name) for name, x in each]

    def finite_rows(self, problem: Problem) -> list[Worst]:
        """The problem's own, and then the master's where those are lower."""
        own = problem.finite_slack(self.weights).tolist()
        return [Worst(slack, None, row) for row, slack in enumerate(own)] + [
            Worst(slack, None, row, "at_maturity")
            for row, slack in enumerate(self.finite.tolist())
            if slack < own[row]
        ]
