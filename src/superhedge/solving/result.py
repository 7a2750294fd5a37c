"""What a solve gives. Its tables are plain columns, so that pandas loads only when asked for."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from superhedge.cases.case import Case
from superhedge.summary import Summarised

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, list[Any]]
FORMAT = 1
STATUSES = (
    "optimal",
    "not_a_hedge",
    "not_certified",
    "infeasible",
    "iteration_limit",
    "time_limit",
    "solver_error",
    "unfinished",
)


@dataclass(frozen=True, repr=False)
class Result(Summarised):
    """Only the status "optimal" makes `hedge` a hedge.

    `cost` is the last master's value, without any charge for misfit. `premium` is the portfolio's
    price, which differs from `cost` only under an edited objective. `safe_cost` is the premium with
    the cash that covers `worst_slack`, and is None if no full search ended.

    `model_free_cost` is the price of the hedge that needs no model;
    it is None without quotes, or if there is no such hedge. `slack_bound` is a
    lower bound on the slack, if one was asked for and reached; `certificate` says how.

    `missed` counts the rounds in which only the full search found a violation. `kept` has the files
    of the masters and violation problems that the run folder keeps.
    """

    status: str
    message: str
    cost: float | None
    premium: float | None
    worst_slack: float | None
    safe_cost: float | None
    worst_scenario: dict[str, Any] | None
    iterations: int
    timings: dict[str, float]
    search: dict[str, int]
    choices: dict[str, Any]
    versions: dict[str, str]
    warnings: list[str]
    case: Case = field(repr=False)
    columns: dict[str, Columns] = field(repr=False)
    folder: Path | None = None
    model_free_cost: float | None = None
    slack_bound: float | None = None
    certified: bool | None = None
    certificate: dict[str, Any] | None = None
    missed: int = 0
    kept: dict[str, str] = field(default_factory=dict)

    @property
    def hedge(self) -> "pd.DataFrame":
        """A row per instrument: type, maturity, strike, weight, price, cost, bound_multiplier."""
        return frame(self.columns["hedge"])

    @property
    def rounds(self) -> "pd.DataFrame":
        """The log of the loop, as in iterations.csv."""
        return frame(self.columns["iterations"])

    @property
    def scenarios(self) -> "pd.DataFrame":
        """The scenarios that bind, with their multipliers."""
        return frame(self.columns["scenarios"])

    def edited(self, role: str) -> bool:
        """Whether the "master" or "violation" model changed what must hold, or where."""
        if "edited" in self.choices:
            return role in self.choices["edited"]
        return role == "violation" and not self.case.has_shipped(role)  # as older runs have it

    def _facts(self) -> dict[str, object]:
        return {
            "status": ": ".join(filter(None, [self.status, self.message])),
            **self._deals(),
            "cost": self.cost,
            "worst slack": self.worst_slack,
            "certified": self.certified,
            "positions": sum(map(bool, self.columns["hedge"]["weight"])),
            "rounds": f"{self.iterations} in {self.timings['total']:.1f} s",
            "warnings": len(self.warnings) or None,
            "folder": self.folder,
        }

    def _deals(self) -> dict[str, object]:
        if book := self.case.book:
            return {"book": book.terms}
        option = self.case.tables.option
        return {"option": f"{option.type}, {option.terms}"}

    def summary(self) -> dict[str, Any]:
        """The figures of result.json."""
        return {"format": FORMAT} | {name: getattr(self, name) for name in SUMMARY}


SUMMARY = [
    one.name for one in fields(Result) if one.name not in ("case", "columns", "folder", "kept")
]


def frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def records(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
