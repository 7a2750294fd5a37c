"""What goes to a worker and what comes back. Both travel whole, so no file is shared."""

from dataclasses import dataclass
from typing import Protocol

from superhedge.workflow.case import Case
from superhedge.workflow.result import Columns, Result


@dataclass(frozen=True)
class Task:
    """`earlier` and `cuts` are the fingerprint and the cuts of the case that it starts from."""

    case: Case
    fingerprint: str
    earlier: str | None
    cuts: Columns | None
    verify: bool
    version: str

    def __call__(self) -> "Outcome":
        from superhedge.workflow.experiments.attempt import solve_task  # only a worker needs Pyomo

        return solve_task(self)


@dataclass(frozen=True)
class Failure:
    """A case with no result. `status` is "invalid", "unusable", "crashed" or "error"."""

    status: str
    message: str


Outcome = Result | Failure


class Pool(Protocol):
    def capacity(self) -> int:
        """How many tasks may be under way at once."""

    def submit(self, number: int, task: Task) -> None: ...

    def collect(self) -> tuple[int, Outcome]:
        """Wait for any task to end."""

    def close(self) -> None:
        """Stop whatever is under way."""
