"""The table: a row for each case."""

import json
import math
import typing
from typing import TYPE_CHECKING, Any

from superhedge.cases.case import Case
from superhedge.experiments.design import Design, Measure
from superhedge.experiments.task import Failure
from superhedge.experiments.variants import Point
from superhedge.solving.result import Result

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
MEASURES = typing.get_args(Measure)
NOTES = ("verified", "given", "tolerances", "warm", "message", "warnings", "folder")


def row_of(
    design: Design, point: Point, case: Case | None, outcome: Result | Failure, warm: bool
) -> Row:
    row: Row = {"case": point.name}
    for key in design.keys:
        row[key] = _cell(point.values[key] if key in point.values else _resolved(case, key))
    row |= {"status": outcome.status, **dict.fromkeys([*MEASURES, *NOTES])}
    row |= {"warm": warm, "message": outcome.message or None}
    if not isinstance(outcome, Failure):
        times = outcome.timings
        row |= {
            "cost": outcome.cost,
            "premium": outcome.premium,
            "safe_cost": outcome.safe_cost,
            "worst_slack": outcome.worst_slack,
            "rounds": outcome.iterations,
            "seconds": times["total"],
            **{f"{part}_seconds": times[part] for part in ("master", "search", "pricing")},
            "cpu_seconds": times.get("cpu"),
            "master_cpu_seconds": times.get("master_cpu"),
            **_what_was_solved(outcome),
            "warnings": "; ".join(outcome.warnings) or None,
            "folder": outcome.folder and f"cases/{outcome.folder.name}",
        }
        if found := outcome.columns.get("verification"):
            row |= {"verified": found["status"][0], "verified_slack": found["worst_slack"][0]}
    if not design.verify:
        del row["verified"], row["verified_slack"]
    return row


def _what_was_solved(result: Result) -> Row:
    """The largest master that the solver got. Runs of earlier releases do not say."""
    log, listed = result.columns["iterations"], result.case.instruments
    row: Row = {"tolerances": result.case.profile.tolerances}
    row["options"] = listed and int(listed.is_option.sum())
    if log.get("variables"):
        row |= {"variables": max(log["variables"]), "rows": max(log["rows"])}
        row |= {"given": "reduced" if any(log["reduced"]) else "whole", "missed": result.missed}
        steps = sum(log["solver_iterations"])
        row["solver_iterations"] = None if math.isnan(steps) else int(steps)
        row |= {name: count for name, count in result.search.items() if name.startswith("ipopt")}
    return row


def _resolved(case: Case | None, key: str) -> Any:
    """What a case has for a key that only other cases set."""
    found: Any = case and case.tables.model_dump(exclude_none=True)
    for name in key.split("."):
        if isinstance(found, list):  # A book's deals are numbered from one.
            found = {str(number): deal for number, deal in enumerate(found, 1)}
        found = found.get(name) if isinstance(found, dict) else None
    return found


def _cell(given: Any) -> Any:
    if isinstance(given, list | dict):
        return json.dumps(given, default=str)
    return given if isinstance(given, int | float | None) else str(given)


def frame(rows: list[Row]) -> "pd.DataFrame":
    import pandas as pd

    kinds = {name: "float64" for name in MEASURES if name in rows[0]}
    return pd.DataFrame(rows).astype(kinds | {"rounds": "Int64"})
