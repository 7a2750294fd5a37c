"""What the loop asks about a portfolio: where it falls short, by how much, and perhaps a bound."""

from dataclasses import dataclass
from typing import Protocol

from superhedge.arrays import Array
from superhedge.exchange.bound.certificate import Certificate
from superhedge.exchange.problem import Problem


@dataclass(frozen=True)
class Worst:
    """The least slack. It lies at `point`, or else at the finite row `row`."""

    slack: float
    point: Array | None
    row: int | None = None


@dataclass(frozen=True)
class Violations:
    """Distinct local minima of the violation model's objective, worst first, and the finite rows.

    An edited objective steers the loop, but `worst` counts the true slack too.
    """

    points: Array
    slack: Array
    finite: Array
    worst: Worst
    thorough: bool
    certificate: Certificate | None = None

    @property
    def least(self) -> float:
        return float(min(self.slack[0], self.finite.min(initial=self.slack[0])))


class Oracle(Protocol):
    """`tolerance` is a share of the problem's scale, and `name` is that of the violation model."""

    problem: Problem
    tolerance: float
    name: str

    def run(self, weights: Array, hints: Array, thorough: bool) -> Violations:
        """Only a thorough search may end the loop. `hints` are points to start from as well."""

    def values(self, points: Array, weights: Array) -> Array:
        """The slack as the violation model has it."""
