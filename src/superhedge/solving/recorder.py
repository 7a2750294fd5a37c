"""The loop's ending, in a desk's terms: a `Result` and its tables."""

import contextlib
import functools
import math
import platform
import time
from importlib import metadata
from typing import Any, cast

import numpy as np

from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.exchange.loop import Round
from superhedge.exchange.master.master import Master
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.problem.slack import Slack
from superhedge.exchange.separation.search import Search
from superhedge.exchange.separation.violation import Violation
from superhedge.hedging.book.parts import SOLD_AT
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.either import jump_warnings, model_free_cost, why_no_benchmark
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.family.scenarios import UNHIT
from superhedge.hedging.outcomes.mispricing import mispricing
from superhedge.hedging.setting import Setting
from superhedge.modeling.solving import solver_for
from superhedge.solving.result import Columns, Result

PARTS = ("master", "search", "pricing")
HEADERS = {
    "hedge": (
        "type",
        "maturity",
        "strike",
        "weight",
        "price",
        "cost",
        "bound_multiplier",
        "symbol",
    ),
    "iterations": (
        *("iteration", "cost", "worst_slack", "event", "cuts", "search", "seconds"),
        *(f"{part}_seconds" for part in (*PARTS, "master_cpu")),
        *("variables", "rows", "reduced", "solver_iterations"),
        *("ipopt_solves", "ipopt_iterations", "ipopt_failures", "missed"),
        *(f"{stage}_slack" for stage in ("grid", "newton", "ipopt")),
    ),
    "scenarios": ("event", "slack", "multiplier"),
    "cuts": ("event",),
    "slack_map": ("t", "v", "slack"),
}


class Recorder:
    def __init__(
        self, case: Case, setting: Setting | BookSetting, master: Master, search: Search, cpu: float
    ) -> None:
        """`cpu` is the process's time at the start."""
        self._cpu = cpu
        self.case, self.setting, self.search, self.master = case, setting, search, master
        self.problem = cast(Hedging, search.problem)
        self.place = self.problem.place
        self.log: list[dict[str, Any]] = []
        self._failures: list[str] = []

    def add(self, last: Round) -> dict[str, Any]:
        seconds = {f"{part}_seconds": last.seconds[part] for part in PARTS}
        given, ipopt, size = last.solved.given, last.found.ipopt, self.setting.size
        self._failures += ipopt.failures
        self.log.append(
            {
                "iteration": len(self.log) + 1,
                "cost": size * last.solved.cost,
                "worst_slack": size * last.found.worst.slack,
                **self.place(last.found.worst.point, last.found.worst.row),
                "cuts": len(last.solved.cuts),
                "search": "full" if last.found.thorough else "quick",
                "seconds": sum(seconds.values()),
                **seconds,
                "master_cpu_seconds": last.seconds["master_cpu"],
                "variables": given.variables,
                "rows": given.rows,
                "reduced": int(given.reduced),
                "solver_iterations": given.iterations,
                "ipopt_solves": ipopt.solves,
                "ipopt_iterations": ipopt.iterations,
                "ipopt_failures": len(ipopt.failures),
                "missed": int(last.missed),
                **{f"{stage}_slack": size * slack for stage, slack in last.found.stages.items()},
            }
        )
        return self.log[-1]

    def result(
        self, status: str, message: str, last: Round | None, cuts: Cuts, seconds: float
    ) -> Result:
        case, setting, solve = self.case, self.setting, self.case.tables.solve
        figures: dict[str, Any] = dict.fromkeys(
            ("cost", "premium", "worst_slack", "safe_cost", "worst_scenario")
        )
        rows = {name: list[dict[str, Any]]() for name in HEADERS}
        rows |= {"iterations": self.log, "cuts": self._places(cuts)}
        warnings, slack_map = list(case.warnings), {}
        if last is not None and status != "infeasible":
            weights = last.solved.weights
            safe_cost = setting.safe_cost(weights, last.found.own.slack)
            figures = {
                "cost": self._cost(last),
                "premium": setting.cost(weights),
                "worst_slack": last.found.worst.slack,
                "safe_cost": safe_cost if last.found.thorough else None,
                "worst_scenario": self.place(last.found.worst.point, last.found.worst.row),
            }
            if last.found.worst.constraint:
                figures["worst_scenario"]["constraint"] = last.found.worst.constraint
            if solve.certify:
                bound = last.found.certificate
                figures |= bound.figures() if bound else {"certified": False}
            figures |= in_currency(figures, setting.size)
            rows |= {"hedge": self._hedge(last), "scenarios": self._binding(last)}
            if status != "unfinished":
                slack_map = {"slack_map": self._slack_map(weights)}
                warnings += self._doubts() + jump_warnings(setting) + why_no_benchmark(setting)
            if status == "optimal" and isinstance(setting, Setting):
                warnings += mispricing(setting, weights, safe_cost, solve.tolerance)
        if untracked := case.untracked:
            warnings.append(
                f"the case's Python may read {', '.join(untracked)}, which no run folder stores, "
                "so this run cannot be repeated from its folder and a sweep never reuses it. Give "
                "data under [parameters], and keep modules beside the file that imports them"
            )
        if objects := case.objects:
            warnings.append(
                f"{' and '.join(objects)} came as a Python object, whose source is not stored. "
                "To repeat, resume, verify or export this run, pass the object again"
            )
        spent = {part: self._total(f"{part}_seconds") for part in (*PARTS, "master_cpu")}
        spent["cpu"] = time.process_time() - self._cpu
        solver = ".".join(map(str, solver_for(case.profile).version() or ()))
        model_free = None if status == "unfinished" else model_free_cost(setting)
        return Result(
            status=status,
            message=message,
            **figures,
            iterations=len(self.log),
            timings={"total": seconds, **spent},
            search={
                "grid_points": len(self.search.scan()),
                **{
                    f"ipopt_{name}": int(self._total(f"ipopt_{name}"))
                    for name in ("solves", "iterations", "failures")
                },
            },
            missed=int(self._total("missed")),
            choices={
                "case": case.name,
                "master": case.master.path.name,
                "violation": case.violation.path.name,
                "solver": case.profile.name,
                "edited": self._edited(),
                "tolerance": solve.tolerance,
                "cuts": solve.cuts,
                "search": solve.search,
                "reduce": solve.reduce,
                "overridden": list(case.origin.overridden),
                **({"untracked": untracked} if untracked else {}),
            },
            versions=_versions() | {case.profile.name: solver},
            warnings=warnings,
            model_free_cost=model_free and setting.size * model_free,
            case=case,
            columns={name: _columns(self._header(name), found) for name, found in rows.items()}
            | slack_map,
        )

    def _cost(self, last: Round) -> float:
        """The charge for misfit steers the choice, but nobody pays it."""
        setting, solved = self.setting, last.solved
        counted = setting.counted_cost(solved.weights)
        if setting.misfit_credit or abs(solved.cost - counted) > self.master.epsilon:
            return solved.cost
        return setting.cost(solved.weights)

    def _total(self, column: str) -> float:
        """A run that was resumed from an earlier release lacks some columns."""
        return float(np.nansum([row.get(column, 0) for row in self.log]))

    def _header(self, table: str) -> tuple[str, ...]:
        """A scenario's coordinates follow its event."""
        names = self.problem.domain.names
        sold_at = [SOLD_AT] if SOLD_AT in names else []
        place = ["event", *sold_at, *(name for name in names if name not in (UNHIT, SOLD_AT))]
        header = [x for name in HEADERS[table] for x in (place if name == "event" else [name])]
        return (*header, *sold_at) if table == "hedge" else tuple(header)

    def _edited(self) -> list[str]:
        """The models whose constraint, objective or set is not the case's own."""
        violation = self.search.violation
        edited = {
            "master": not self.master.is_standard,
            "violation": violation.edited
            or (isinstance(violation, Violation) and violation.narrows),
        }
        return [role for role, differs in edited.items() if differs]

    def _places(self, cuts: Cuts) -> list[dict[str, Any]]:
        finite = [self.place(None, row) for row in np.flatnonzero(cuts.finite).tolist()]
        return [*map(self.place, cuts.points), *finite]

    def _hedge(self, last: Round) -> list[dict[str, Any]]:
        held, weights = self.setting.instruments, last.solved.weights
        prices = self.setting.trade_prices(weights)
        at_bound = np.minimum(weights - held.lower, held.upper - weights) < 1e-4
        bounds = np.where(at_bound, abs(last.solved.bound_multipliers), 0.0)
        size = self.setting.size
        columns = [held.type, held.maturity, held.strike, size * weights, prices]
        columns += [size * self.setting.costs(weights), bounds, held.symbol]
        if isinstance(self.setting, BookSetting):
            columns.append(self.setting.sold_at)
        cells = zip(*(x.tolist() for x in columns), strict=True)
        header = self._header("hedge")
        return [dict(zip(header, row, strict=True)) for row in cells]

    def _binding(self, last: Round) -> list[dict[str, Any]]:
        solved, problem = last.solved, self.problem
        cuts, decision = solved.cuts, solved.decision
        slack = np.append(self.search.values(cuts.points, decision), decision.finite[cuts.finite])
        multiplier = np.append(solved.multipliers, solved.finite_multipliers[cuts.finite])
        # An interior point leaves a little on every multiplier, and a MIP solver gives none.
        binds = (slack < 10 * self.search.tolerance * problem.scale) & ~(multiplier < 1e-5)
        # Where no instrument pays, the row reads 0 >= 0, and any multiplier fits it.
        binds[len(cuts.points) :] &= problem.finite.a[cuts.finite].any(axis=1)
        places, slack = self._places(cuts), self.setting.size * slack
        return [
            places[k] | {"slack": float(slack[k]), "multiplier": float(multiplier[k])}
            for k in np.argsort(-multiplier, kind="stable")
            if binds[k]
        ]

    def _slack_map(self, weights: Array) -> Columns:
        """The least slack on the search's grid, by hit time and the dense parameter."""
        points, slack = self.search.scan().floor(Slack(self.problem, weights))
        cells = np.array([points[:, 0], points[:, 2], self.setting.size * slack])
        cells = cells[:, ~self.setting.is_unhit(points) & self.setting.has_scenarios]
        cells = cells[:, np.lexsort(cells[::-1])]
        first = np.diff(cells[:2], prepend=np.nan).any(axis=0)
        header = "t", self.problem.domain.names[2], "slack"
        return dict(zip(header, cells[:, first].tolist(), strict=True))

    def _doubts(self) -> list[str]:
        if not self._failures or (solves := self._total("ipopt_solves")) > len(self._failures):
            return []
        return [
            f"Ipopt failed in all {solves:.0f} of its solves of {self.search.name}, so the worst "
            "scenario was sought only on a grid and by Newton's method. It said: "
            f"{self._failures[0]}"
        ]


def in_currency(figures: dict[str, Any], size: float) -> dict[str, Any]:
    """The amounts among these figures, for a book of that size."""
    return {name: size * x for name, x in figures.items() if isinstance(x, float)}


def _columns(header: tuple[str, ...], rows: list[dict[str, Any]]) -> Columns:
    return {
        name: [math.nan if (x := row.get(name)) is None else x for row in rows] for name in header
    }


@functools.cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("superhedge", "pyomo", "numpy", "llvmlite", "cyipopt", "cyipopt-wheels"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
