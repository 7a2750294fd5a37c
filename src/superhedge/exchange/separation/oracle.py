"""What the loop asks about a solution: where it falls short, by how much, and perhaps a bound."""

from dataclasses import astuple, dataclass, field
from typing import Protocol

from superhedge.arrays import Array
from superhedge.exchange.master.master import MasterResult
from superhedge.exchange.problem.bound import Certificate
from superhedge.exchange.problem.problem import Problem
from superhedge.exchange.problem.slack import Decision, Worst
from superhedge.exchange.settings import Settings


@dataclass(frozen=True)
class Effort:
    """What Ipopt did. `failures` are its messages."""

    solves: int = 0
    iterations: int = 0
    failures: tuple[str, ...] = ()

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(*(x + y for x, y in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Separation:
    """Distinct local minima of the models' constraints, worst first, and their finite rows.

    Those steer the loop. `own` is the least of the problem's own slack, which says whether the
    solution is feasible; a quick search may not look at it. `worst` is the least of all.
    `stages` has the least slack after each of "grid", "newton" and "ipopt" that ran.
    """

    points: Array
    slack: Array
    finite: Array
    worst: Worst
    own: Worst
    thorough: bool
    ipopt: Effort = field(default_factory=Effort)
    stages: dict[str, float] = field(default_factory=dict)
    certificate: Certificate | None = None

    @property
    def least(self) -> float:
        return float(min([*self.slack[:1], *self.finite], default=0.0))


class Oracle(Protocol):
    """`tolerance` is a share of the problem's scale, and `name` is that of the violation model."""

    problem: Problem
    tolerance: float
    name: str

    def run(
        self, decision: Decision, hints: Array, settings: Settings, last: Separation | None = None
    ) -> Separation:
        """Only a thorough search may end the loop. `hints` are points to start from as well."""

    def values(self, points: Array, decision: Decision) -> Array:
        """The least slack that the models give at each point."""

    def disagreement(self, solved: MasterResult) -> tuple[int, float] | None:
        """A cut at which the violation model contradicts the master, and its objective there."""
