"""Sell a deal again and again through a history, hedge it, and see what the hedge fetched."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from superhedge.desk.backtest import page
from superhedge.desk.backtest.deal import Deal, Hedged, day_after, form, hedge
from superhedge.desk.backtest.plan import Plan, PlanLike, read_plan
from superhedge.desk.backtest.settlement import Day, gaps, settle
from superhedge.errors import InputError
from superhedge.experiments import store
from superhedge.experiments.pools.local import LocalPool
from superhedge.experiments.task import Failure
from superhedge.files import to_csv, write_file
from superhedge.market.history import History
from superhedge.modeling.solving import require_solver
from superhedge.pricing.heston import cores

TABLE, PAGE = "deals.csv", "report.html"
COLUMNS = (
    *("date", "maturity", "status", "cost", "model_free_cost", "fair_value", "legs"),
    *(
        "hit_date",
        "surplus",
        "spot",
        "strike",
        "barrier",
        "upper_barrier",
        "held",
        "outcome",
        "shortfall",
    ),
    *("hit_spot", "spread_paid", "marked", "final_spot", "final_surplus", "calendar_cost"),
    *("calendar_surplus", "model_spot", "longest_gap", "message", "warnings", "folder"),
)
HOLIDAY = 1  # Weekdays in a row without a close that need no warning.
FAR_STRIKE, FAR_EXPIRY = 0.025, 0.5  # shares of spot, and of the plan's months
FAR_SPOT, FAIR_ERROR = 0.01, 1e-5  # shares of spot

Row = dict[str, Any]


@dataclass(frozen=True)
class Backtest:
    """`deals` is deals.csv, with amounts in currency for one option.

    `kept` counts the deals that an earlier run had hedged, and `left_out` those that would end
    after the history or `deal.end`. A deficit within `tolerance`, a share of spot, is no shortfall.
    """

    folder: Path
    deals: pd.DataFrame = field(repr=False)
    kept: int
    left_out: int
    tolerance: float
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """Counts, and amounts as shares of each day's spot over the deals that were hedged."""
        deals, hedged = self.deals, self.deals[self.deals["held"].notna()]

        def share(column: str) -> pd.Series:
            return hedged[column].astype(float) / hedged["spot"].astype(float)

        means = ("cost", "model_free_cost", "fair_value", "calendar_cost")
        figures = {f"mean_{name}": share(name).mean() for name in means}
        figures |= {f"least_{x}": share(x).min() for x in ("surplus", "calendar_surplus")}
        return {
            "deals": len(deals),
            "hedged": len(hedged),
            "hits": int(deals["hit_date"].count()),
            "shortfalls": int(hedged["shortfall"].eq(True).sum()),
            "calendar_shortfalls": int((share("calendar_surplus") < -self.tolerance).sum()),
            "unsettled": int(deals["outcome"].eq("unsettled").sum()),
            **{name: None if pd.isna(x) else float(x) for name, x in figures.items()},
            "kept": self.kept,
            "left_out": self.left_out,
            "folder": str(self.folder),
            "table": str(self.folder / TABLE),
            "page": str(self.folder / PAGE),
            "warnings": self.warnings,
        }


def backtest(
    plan: PlanLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: Callable[[int, int, Row], None] | None = None,
) -> Backtest:
    """Sell a deal again and again through a history of quotes, and hedge each.

    A deal that fails is a row with its reason. Bad input raises, as does a history with no deal.

    Args:
        plan, overrides: A plan's file or a mapping of its tables, and values by "table.key".
        out: The folder, by default runs/out/NAME. Deals that it holds are not solved again.
        workers: The number of processes, by default one per core.
        progress: Called with the deals done, the deals in all, and the latest row.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}")
    read = read_plan(plan, overrides)
    sample = read.sample()
    require_solver(sample.profile)
    history = read.read_history()
    closes, warnings = _closes(history)
    days = [x for x in history.dates if read.deal.start <= x <= read.deal.end][:: read.deal.every]
    deals = _deals(read, history, days)
    folder = Path("runs", "out", read.path.stem) if out is None else Path(out)
    owner = store.Owner("backtest", read.path, read.text, f"{TABLE}|{PAGE}")
    tolerance, rows, kept = sample.tables.solve.tolerance, [], 0
    pool = LocalPool(min(workers or cores(), len(deals)))
    with store.claimed(folder, owner), contextlib.closing(pool):
        for day, hedged, was_kept in _hedges(read, history, deals, pool, folder):
            rows.append(_row(day, deals[day], hedged, history, closes, tolerance))
            kept += was_kept
            if progress:
                progress(len(rows), len(deals), rows[-1])
        rows.sort(key=lambda row: row["date"])
        write_file(folder / TABLE, to_csv(COLUMNS, ([*row.values()] for row in rows)), replace=True)
        if all(row["status"] == "invalid" for row in rows):
            cause = f"no deal can be formed; {folder / TABLE} has each reason. The first"
            raise InputError(f"{read.path}: {cause}: {rows[0]['message']}")
        table = pd.DataFrame(rows)
        warnings += _free_trading(history, table) + _cautions(read, deals, table, closes)
        done = Backtest(folder, table, kept, len(days) - len(deals), tolerance, warnings)
        text = page.page(read, table, done.summary(), closes)
        write_file(folder / PAGE, text, replace=True)
    return done


def _closes(history: History) -> tuple[dict[Day, float], list[str]]:
    closes, faults = {}, []
    for day in history.dates:
        try:
            closes[day] = history.spot(day)
        except InputError as fault:
            faults.append(f"{day}: {fault}")
    if not faults:
        return closes, []
    cause = f"{len(faults)} of {len(history.dates)} days give no spot, so no hit is seen on them"
    return closes, [f"{cause}. The first is {faults[0]}"]


def _deals(plan: Plan, history: History, days: list[Day]) -> dict[Day, Deal | InputError]:
    """Each deal that ends within the history, or why a day has none."""
    first, last = history.dates[0], min(history.dates[-1], plan.deal.end)
    deals: dict[Day, Deal | InputError] = {}
    for day in days:
        try:
            if (deal := form(plan, history, day)).maturity <= last:
                deals[day] = deal
        except InputError as fault:
            if day_after(day, plan.option.maturity) <= last:
                deals[day] = fault
    if not deals:
        cause = (
            f"no deal ends within {history.path}, which runs from {first} to {history.dates[-1]}"
        )
        if limits := [key for key in ("start", "end") if key in plan.deal.model_fields_set]:
            cause += "".join(f", with {key} = {getattr(plan.deal, key)}" for key in limits)
        raise plan.origin.error(f"deal.{[*limits, 'months'][0]}", cause)
    return deals


def _hedges(
    plan: Plan, history: History, deals: dict[Day, Deal | InputError], pool: LocalPool, out: Path
) -> Iterator[tuple[Day, Hedged, bool]]:
    """Each day as its hedge is ready, and whether an earlier run had made it."""
    days, waiting = list(deals), list(range(len(deals)))
    busy, crashed = 0, set()
    while waiting or busy:
        if waiting and busy < pool.capacity():
            deal = deals[days[number := waiting.pop(0)]]
            if isinstance(deal, InputError):
                yield days[number], Hedged("invalid", str(deal)), False
            else:
                chain = history.chain(deal.date, deal.option.levels)
                pool.submit(number, functools.partial(hedge, plan, deal, chain, out))
                busy += 1
            continue
        number, outcome = pool.collect()
        busy -= 1
        if not isinstance(outcome, Failure):
            yield days[number], outcome[0], outcome[1]
        elif outcome.status == "crashed" and number not in crashed:  # It may not be to blame.
            crashed.add(number)
            waiting.append(number)
        else:
            yield days[number], Hedged(outcome.status, outcome.message), False


def _row(
    day: Day,
    deal: Deal | InputError,
    hedged: Hedged,
    history: History,
    closes: dict[Day, float],
    tolerance: float,
) -> Row:
    row: Row = vars(hedged) | {"date": day, "spot": closes.get(day)}
    row["warnings"] = "; ".join(hedged.warnings)
    if isinstance(deal, Deal):
        row |= {"maturity": deal.maturity, "strike": deal.option.strike}
        levels = [barrier.level for barrier in deal.option.barriers]
        row |= dict(zip(("barrier", "upper_barrier"), levels, strict=False))
        row |= settle(deal, hedged, history, closes)
        if (surplus := row.get("surplus", row.get("final_surplus"))) is not None:
            row["shortfall"] = surplus < -tolerance * deal.spot
    for name in ("message", "warnings"):
        text = row[name].replace(str(history.path), history.path.name or str(history.path))
        row[name] = text.replace("in the case file", "in the plan")
    return {name: row.get(name) for name in COLUMNS}


def _free_trading(history: History, deals: pd.DataFrame) -> list[str]:
    for day in deals[deals["held"].notna()]["date"][:1]:
        if (quotes := history.chain(day).quotes)["bid"].equals(quotes["ask"]):
            example = "half_spread = {volatility = 0.002, spot = 1e-4}"
            return [f"the quotes have no spread, so trading is free; set `{example}` in [history]"]
    return []


def _cautions(
    plan: Plan, formed: dict[Day, Deal | InputError], deals: pd.DataFrame, closes: dict[Day, float]
) -> list[str]:
    """What a reader of the totals alone would miss."""
    cautions = []
    for rows, what in (
        (deals[deals["held"].isna()], "have no hedge, and are in no mean"),
        (deals[deals["outcome"] == "unsettled"], "were hit, but have no known surplus"),
    ):
        if len(rows):
            day, message = rows.iloc[0][["date", "message"]]
            cautions.append(f"{len(rows)} of {len(deals)} deals {what}. That of {day}: {message}")
    far = [
        day
        for day, deal in formed.items()
        if isinstance(deal, Deal)
        if abs(np.divide(deal.option.levels, deal.spot) - plan.option.levels).max() > FAR_STRIKE
        or abs(deal.option.maturity / plan.option.maturity - 1) > FAR_EXPIRY
    ]
    if far:
        cautions.append(
            f"{len(far)} of {len(deals)} deals are far from the plan's strike, barrier or months, "
            f"since nothing nearer was listed; the first is that of {far[0]}"
        )
    margin = deals["cost"].astype(float) - deals["fair_value"].astype(float)
    if count := (plan.side * margin < -FAIR_ERROR * deals["spot"].astype(float)).sum():
        than = "less" if plan.side > 0 else "more"
        cautions.append(
            f"in {count} of {len(deals)} deals the hedge costs {than} than fair value, "
            f"so it trades on the model's misfit; see `warnings` in {TABLE}"
        )
    apart = abs(deals["model_spot"].astype(float) / deals["spot"].astype(float) - 1)
    if count := (apart > FAR_SPOT).sum():
        cautions.append(
            f"in {count} of {len(deals)} deals put-call parity implies a spot over {FAR_SPOT:.0%} "
            "from the close. The hedge is made for the former, but the hit is read from the latter"
        )
    if count := (deals["longest_gap"].astype(float) > HOLIDAY).sum():
        length, start, end = max(gaps(closes), default=(0, None, None))
        longest = f"; the history's longest is from {start} to {end}" if length > HOLIDAY else ""
        cautions.append(
            f"{count} of {len(deals)} deals live through a gap of several weekdays without a "
            f"close{longest}. Unless the market was shut, a hit there is missed or seen late, "
            "and a maturity there is settled at the close before"
        )
    if count := (deals["marked"].astype(float) > 0).sum():
        cautions.append(
            f"at {count} of the hits some legs had no quote, and were marked from their neighbours"
        )
    return cautions
