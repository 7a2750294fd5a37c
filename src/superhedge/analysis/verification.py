"""Check any portfolio against a case, without the solver."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from superhedge.analysis.portfolio import HedgeLike, load_portfolio
from superhedge.cases.case import Case, CaseLike, load_case, with_choices
from superhedge.errors import InputError
from superhedge.exchange.bound.certificate import CERTIFIED, describe
from superhedge.exchange.bound.certificate import certify as bounded
from superhedge.exchange.problem import Problem
from superhedge.exchange.search.audit import Audit
from superhedge.exchange.search.region import Region
from superhedge.hedging.model_free import rows_at_maturity
from superhedge.hedging.scenarios import audit_domain, place_at_maturity, place_of_hit

if TYPE_CHECKING:
    import pandas as pd

MOST_EFFORT = 6


@dataclass(frozen=True)
class Verification:
    """`status` is "holds", "fails", or "unsettled" if the minimum was still falling at the end.

    `cash` is the face amount of the bond that covers `worst_slack` at any time, and `safe_cost`
    is `cost` with it. Both are None where the loss grows without limit. With a `slack_bound`,
    the true minimum lies between it and `worst_slack`; `certificate` says how it was reached.
    """

    status: str
    worst_slack: float
    worst_scenario: dict[str, Any]
    tolerance: float
    cost: float
    cash: float | None
    safe_cost: float | None
    points: int
    local_solves: int
    levels: list[float]
    warnings: list[str]
    _minima: list[dict[str, Any]] = field(repr=False)
    slack_bound: float | None = None
    certified: bool | None = None
    certificate: dict[str, Any] | None = None

    @property
    def holds(self) -> bool:
        return self.status == "holds"

    @property
    def evidence(self) -> str:
        if not self.levels:
            return "exact: held to maturity, it is checked at every final spot, hit or not"
        if self.certificate:
            return describe(self.certificate)
        return (
            f"a search, not a proof: {self.points:,} hit scenarios and {self.local_solves:,} local "
            f"solves, in {len(self.levels)} levels of doubling effort. At maturity it is exact"
        )

    @property
    def minima(self) -> "pd.DataFrame":
        """The lowest local minima of the slack, worst first."""
        import pandas as pd

        return pd.DataFrame(self._minima)

    def summary(self) -> dict[str, Any]:
        public = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        return public | {"holds": self.holds, "evidence": self.evidence}


def verify(
    case: CaseLike,
    hedge: HedgeLike,
    *,
    violation: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    effort: int = 2,
    seed: int = 0,
    certify: bool = False,
) -> Verification:
    """Search for a portfolio's worst slack, in currency for one option.

    Args:
        case, overrides: As for `load_case`.
        hedge: A file, run folder, `Result` or DataFrame of weights per option.
        violation: A model file whose constraints cut the uncertainty set down.
        effort, seed: From 1 to 6, each step doubling the search; and the seed of its points.
        certify: Also bound the slack from below, within `solve.certify_seconds`.
    """
    if not 1 <= effort <= MOST_EFFORT or seed < 0:
        raise InputError(f"effort must be 1 to {MOST_EFFORT}, and the seed must not be negative")
    loaded = load_case(case, with_choices(overrides, violation=violation))
    portfolio = load_portfolio(loaded, hedge)
    setting, weights = portfolio.setting, portfolio.weights
    warnings = [*loaded.warnings, *portfolio.warnings]
    problem = dataclasses.replace(setting.problem(), domain=audit_domain(setting.domain))
    problem, region = cut_down_by_model(loaded, problem)
    tolerance = loaded.tables.solve.tolerance * problem.scale

    audit, stable = Audit(problem, region, weights, seed), True
    if portfolio.to_maturity:
        if weights[setting.instruments.maturity < setting.option.maturity].any():
            raise InputError("a portfolio that is held to maturity may not expire before it")
        problem = dataclasses.replace(problem, finite=rows_at_maturity(setting))
    else:
        stable = audit.refine(effort + 1, 0.05 * tolerance)
    hits = audit.minima[:50]
    places = [*map(place_of_hit, problem.domain.points(hits.box, hits.unit))]
    slacks, proof = hits.value.tolist(), dict[str, Any]()
    if certify and not portfolio.to_maturity:
        options, known = loaded.tables.solve, problem.domain.points(hits.box, hits.unit)
        bound = bounded(problem, region, weights, options.tolerance, known, options.certify_seconds)
        places += map(place_of_hit, bound.points[:1])
        slacks, proof = slacks + bound.slack[:1].tolist(), bound.figures()
        stable |= bound.certified
    places += [place_at_maturity(setting.option, spot) for spot in problem.finite.labels]
    slacks += problem.finite_slack(weights).tolist()
    minima = [place | {"slack": slack} for place, slack in zip(places, slacks, strict=True)]
    falling = [k for k, x in enumerate(minima) if x["event"] == "slope" and slacks[k] < -tolerance]
    unbounded, worst = bool(falling), min(falling or range(len(slacks)), key=slacks.__getitem__)
    if certify and portfolio.to_maturity:
        proof = {"slack_bound": min(slacks), "certified": min(slacks) >= -CERTIFIED * tolerance}
    if certify and unbounded:
        proof |= {"slack_bound": None, "certified": False}
    return Verification(
        status="fails" if min(slacks) < -tolerance else "holds" if stable else "unsettled",
        worst_slack=slacks[worst],
        worst_scenario=places[worst],
        tolerance=tolerance,
        cost=setting.cost(weights),
        cash=None if unbounded else setting.cash_to_cover(slacks[worst]),
        safe_cost=None if unbounded else setting.safe_cost(weights, slacks[worst]),
        points=audit.points,
        local_solves=audit.solves,
        levels=audit.levels,
        warnings=warnings,
        _minima=sorted(minima, key=lambda row: row["slack"]),
        **proof,
    )


def cut_down_by_model(case: Case, problem: Problem) -> tuple[Problem, Region | None]:
    """Only the violation model's bounds and constraints count here, never its objective."""
    if problem.region is None and case.has_shipped("violation"):
        return problem, None
    from superhedge.exchange.search.violation import Violation
    from superhedge.modeling.model_file import ModelFile

    violation = Violation(problem, ModelFile(case.violation), case.tables.solve.rank)
    return violation.problem, violation.region
