"""What makes a hedge dear, read from the last master's multipliers.

By the envelope theorem, a small change to the case moves the cost by the sum, over the binding
scenarios, of the multiplier times the slack that is lost there. Nothing is solved again.
"""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from superhedge.analysis.stress import sale_problems
from superhedge.arrays import Array
from superhedge.exchange.problem.problem import Terms
from superhedge.exchange.problem.slack import Slack
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.family.scenarios import SCENARIOS, points_of
from superhedge.hedging.setting import Setting
from superhedge.solving.result import Result
from superhedge.solving.run_folder import load_run

RunLike = Result | str | os.PathLike[str]
Row = tuple[Any, ...]

STEP = 0.1  # the widening that puts inputs of different units on one scale
SAME_PLACE = 0.02  # of each range; the loop leaves several cuts in one minimum
NO_CODE = "and a report runs no code of the user's."
BOUND = ("type", "maturity", "strike", "bound")
RATE = ("value", "rate", "step_cost")


@dataclass(frozen=True)
class Robustness:
    """`rate` is the cost of one unit more caution, and `step_cost` that of a tenth more.

    Caution is a wider range, a larger model error or a tighter weight bound. A tenth is of the
    range's width, or else of the `value`. For a sub-hedge the cost is proceeds given up.
    `scenarios` has a row per local minimum, whose `multiplier` is d cost / d owed. `notes` say what
    is left out, and why. In a book's tables, `sold_at` names the sub-portfolio.
    """

    scenarios: pd.DataFrame
    edges: pd.DataFrame
    model_error: pd.DataFrame
    bounds: pd.DataFrame
    notes: list[str]


def rows_of(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples())


def open_run(run: RunLike) -> Result:
    return run if isinstance(run, Result) else load_run(run)


def robustness(run: RunLike) -> Robustness:
    """The cost of each scenario, edge and bound, in currency for one option or a whole book.

    Args:
        run: A run folder or a `Result`. None of its code is executed.
    """
    result = open_run(run)
    setting, scenarios = result.case.hedging(run_code=False), result.scenarios
    if isinstance(setting, BookSetting):
        return _of_book(result, setting)
    bounds = [] if _unpriced(result) else _bounds(setting, result.hedge)
    edges: list[Row] = []
    errors: list[Row] = []
    if not (note := _unpriced(result) or _needs_code(result)):
        weights = result.hedge["weight"].to_numpy(float)
        edges, errors = _rates(result, setting, setting.problem(), scenarios, weights)
        note = _no_box(result)
    return Robustness(
        _minima(setting, scenarios),
        _ranked(edges, "parameter", "edge"),
        _ranked(errors, "term"),
        _ranked(bounds, *BOUND),
        [note] if note else [],
    )


def _of_book(result: Result, setting: BookSetting) -> Robustness:
    """Each sub-portfolio has its own set and model error, and so its own rows."""
    scenarios, hedge = result.scenarios, result.hedge
    is_sale = scenarios["event"].isin(SCENARIOS)
    minima, edges, errors = [scenarios[~is_sale]], list[Row](), list[Row]()
    note = _unpriced(result) or _needs_code(result)
    problems = {} if note else sale_problems(setting)
    for sub in setting.subs:
        own = setting.setting_of(sub)
        sales = scenarios[is_sale & (scenarios["sold_at"] == sub.name)].reset_index(drop=True)
        minima.append(_minima(own, sales))
        if sub.name in problems:
            weights = hedge["weight"][hedge["sold_at"] == sub.name].to_numpy(float) / setting.size
            sales["multiplier"] *= setting.size
            own_edges, own_errors = _rates(result, own, problems[sub.name], sales, weights)
            edges += [(sub.name, *row) for row in own_edges]
            errors += [(sub.name, *row) for row in own_errors]
    notes = [note or _no_box(result), "The bounds are left out: a book's are on its net position."]
    return Robustness(
        pd.concat(minima).sort_values("multiplier", ascending=False, ignore_index=True),
        _ranked(edges, "sold_at", "parameter", "edge"),
        _ranked(errors, "sold_at", "term"),
        _ranked([], *BOUND),
        list(filter(None, notes)),
    )


def _unpriced(result: Result) -> str:
    """Why its multipliers price nothing, if they do not."""
    if result.status != "optimal":
        return "The run found no hedge, so its multipliers do not price one."
    if result.scenarios["multiplier"].isna().any():
        return (
            "The run has no multipliers: a solver gives none for integer variables, nor for a "
            "master without the constraints at_hit and at_maturity."
        )
    return ""


def _needs_code(result: Result) -> str:
    lead = "The edges and the model error are left out: they need"
    if result.edited("master"):
        return f"{lead} the master's edited constraints, {NO_CODE}"
    if result.case.error_function is not None or result.case.pricer is not None:
        return f"{lead} the case's model error function or pricer, {NO_CODE}"
    return ""


def _no_box(result: Result) -> str:
    lead, uncertainty = "The edges are left out:", result.case.tables.uncertainty
    if result.edited("violation"):
        return f"{lead} the run's violation model is edited and may reshape the box, {NO_CODE}"
    if uncertainty.is_constrained or uncertainty.scenarios:
        return f"{lead} the uncertainty set is not a box."
    return ""


def _rates(
    result: Result, setting: Setting, problem: Hedging, scenarios: pd.DataFrame, weights: Array
) -> tuple[list[Row], list[Row]]:
    """The rows of the edges, and those of the model error."""
    hits = scenarios[scenarios["event"].isin(SCENARIOS)]
    # Earlier runs put the event without a hit just after maturity, and lack ex-dates.
    points = points_of(hits, setting.domain.names).clip(max=setting.domain.high.max(axis=0))
    multipliers = hits["multiplier"].to_numpy(float)
    edges = [] if _no_box(result) else _edges(setting, problem, points, multipliers, weights)
    return edges, _model_error(setting, problem, points, multipliers, weights)


def _ranked(rows: list[Row], *names: str) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*names, *RATE])
    return table.sort_values("step_cost", ascending=False, kind="stable", ignore_index=True)


def _edges(
    setting: Setting, problem: Hedging, points: Array, multipliers: Array, weights: Array
) -> list[Row]:
    low, high = problem.domain.low.min(axis=0), problem.domain.high.max(axis=0)
    slopes = Slack(problem, weights).slopes(points) if len(points) else points

    def rate(name: str, outward: int, edge: float) -> float:
        """A scenario on an edge follows it outward only if the slack falls that way."""
        j = problem.domain.names.index(name)
        on_edge = abs(points[:, j] - edge) <= 1e-3 * (high[j] - low[j])
        return float(multipliers[on_edge] @ np.maximum(-outward * slopes[on_edge, j], 0))

    rows: list[Row] = []
    for name in setting.state.values:
        j = problem.domain.names.index(name)
        if width := high[j] - low[j]:
            for edge, value, outward in (("low", low[j], -1), ("high", high[j], 1)):
                cost = rate(name, outward, value)
                rows.append((name, edge, value, cost, cost * STEP * width))
    if setting.option.can_be_hit and (gap := setting.uncertainty.gap):
        cost = sum(
            level * rate("spot", x.outward, level * (1 + x.outward * gap))
            for x in setting.option.barriers
            for level in set(x.levels)
        )
        rows.append(("gap", "high", gap, cost, cost * STEP * gap))
    return rows


def _model_error(
    setting: Setting, problem: Hedging, points: Array, multipliers: Array, weights: Array
) -> list[Row]:
    """E is linear in each term, so its derivative is the E of that term alone, at size 1."""
    error, columns = setting.model_error, np.arange(len(weights))
    terms = (
        problem.terms(points) if len(points) else Terms(np.empty((0, len(weights))), points[:, 0])
    )
    (prices, *_), columns, weights = problem.exposed(terms, columns, weights)
    exposure = problem.error.exposure(points, prices, columns, weights)
    direction = exposure / np.maximum(np.linalg.norm(exposure, axis=1, keepdims=True), 1e-300)
    rows: list[Row] = []
    for term, size in error.sizes.items():
        alone = error.model_copy(update=dict.fromkeys(error.sizes, 0.0) | {term: 1.0})
        ellipsoid = replace(setting, model_error=alone).ellipsoid()
        moves = ellipsoid.exposure(points, prices, columns, weights)
        cost = float(multipliers @ (direction[:, : ellipsoid.width] * moves).sum(axis=1))
        rows.append((term, size, cost, cost * STEP * size))
    if problem.exit_cost:
        cost = float(multipliers @ problem.exit_cost(points, prices, columns, weights))
        rows.append(("exit_spread", 1.0, cost, cost * STEP))
    return rows


def _bounds(setting: Setting, hedge: pd.DataFrame) -> list[Row]:
    held, rows = setting.instruments, list[Row]()
    for i in np.flatnonzero(hedge["bound_multiplier"] > 1e-9 * setting.market.spot):
        weight, cost = hedge["weight"][i], hedge["bound_multiplier"][i]
        at_lower = weight - held.lower[i] < held.upper[i] - weight
        bound, value = ("lower", held.lower[i]) if at_lower else ("upper", held.upper[i])
        terms = (held.type[i], held.maturity[i], held.strike[i])
        rows.append((*terms, bound, value, cost, cost * STEP * abs(value)))
    return rows


def _minima(setting: Setting, scenarios: pd.DataFrame) -> pd.DataFrame:
    """Neighbouring cuts as one row, at the place of the first, which has the largest multiplier."""
    kept, domain = scenarios.copy(), setting.domain
    names = setting.state.coordinates
    points = kept[list(names)].to_numpy(float, copy=True)
    low, high = (x[: len(names)] for x in (domain.low.min(axis=0), domain.high.max(axis=0)))
    for x in (points, low, high) if setting.state.has_variance else ():
        x[..., 2] **= 0.5
    leaders = np.arange(len(kept))
    for row in range(len(kept)):
        near = (abs(points[:row] - points[row]) <= SAME_PLACE * (high - low)).all(axis=1)
        if near.any():
            leaders[row] = leaders[near.argmax()]
    kept["multiplier"] = kept["multiplier"].groupby(leaders).transform("sum", min_count=1)
    minima = kept[leaders == np.arange(len(kept))]
    return minima.sort_values("multiplier", ascending=False, kind="stable", ignore_index=True)
