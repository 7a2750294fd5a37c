"""A backtest on one page. Amounts are in percent of the spot on each deal's day."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from superhedge.desk.backtest.evidence import headline, over_fair
from superhedge.desk.backtest.plan import Plan
from superhedge.desk.backtest.settlement import Day
from superhedge.reports.plots import BLUE, GREEN, GREY, ORANGE, RED, canvas, with_legend
from superhedge.reports.writing.markup import Html, banner, document, image, note, table, tag

MOST_LABELS = 24
AMOUNTS = {
    "cost": "Cost",
    "model_free_cost": "Model-free",
    "fair_value": "Fair value",
    "surplus": "Surplus",
    "calendar_surplus": "Calendar",
    "net_cost": "Net cost",
    "delta_net_cost": "Delta hedge",
}
HEDGES = {"net_cost": ("Static hedge", BLUE), "delta_net_cost": ("Delta hedge", ORANGE)}


def percent(share: float | None) -> str:
    return "-" if share is None or np.isnan(share) else f"{round(100 * share, 2) + 0.0:.2f}%"


def comparison(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the table of net costs."""
    rows = [
        [name, *(percent(summary[f"{x}_{column}_over_fair"]) for x in ("mean", "worst"))]
        for column, (name, _) in HEDGES.items()
    ]
    return ["Net cost over fair value", "Mean", "Worst"], rows


def page(plan: Plan, deals: pd.DataFrame, summary: dict[str, Any], closes: dict[Day, float]) -> str:
    title, deal, days = f"Backtest: {plan.option.type}", plan.deal, list(closes)
    shares = deals[[*AMOUNTS, "final_surplus"]].astype(float).div(deals["spot"], axis=0)
    source = Path(plan.history.file).name
    terms = (
        f"On a spot of 1: {plan.option.terms}; traded every {deal.every} days of {source}, "
        f"{days[0]} to {days[-1]}. Amounts are in percent of the spot on each deal's day."
    )
    means = {
        "Mean cost": "mean_cost",
        "Mean model-free cost": "mean_model_free_cost",
        "Mean fair value": "mean_fair_value",
        "Least surplus at a hit": "least_surplus",
    }
    lead, *rest = headline(summary)
    tiles = (tag("div", name, tag("b", percent(summary[key]))) for name, key in means.items())
    good = (
        summary["hedged"] == summary["deals"] and not summary["unsettled"] + summary["shortfalls"]
    )
    body = [
        tag("h1", title),
        note(terms),
        banner(lead.rstrip("."), " ".join(rest), good=good),
        *(tag("div", f"{x[:1].upper()}{x[1:]}.", kind="warning") for x in summary["warnings"]),
        tag("div", *tiles, kind="tiles"),
        *_against_delta(plan, deals, summary),
        tag("h2", "The underlying and the hits"),
        image(_underlying(deals, closes), "The closes, each deal's barrier, and the hits"),
        note(
            "A hit is the first close at or past the barrier. A touch between closes is not seen."
        ),
        tag("h2", "Cost"),
        image(_costs(deals, shares), "Each deal's cost, model-free cost and fair value"),
        tag("h2", "Surplus at each hit"),
        *_surpluses(deals, shares, summary),
        tag("h2", "Deals"),
        _deals(deals, shares),
    ]
    if len(noted := deals[deals["message"] != ""]):
        rows = ([str(row.date), row.status, row.message] for row in noted.itertuples())
        body.append(table(["Date", "Status", "Reason"], rows, "prose"))
    if findings := summary["findings"]:
        body.append(tag("h2", "Repairs to the history, and doubts"))
        body.append(table(["Day", "Kind", "Finding"], ([*x.values()] for x in findings), "prose"))
    return document(title, body)


def _against_delta(plan: Plan, deals: pd.DataFrame, summary: dict[str, Any]) -> list[Html]:
    if (over := 100 * over_fair(deals, plan.side)).empty:
        return []
    figure, axes = _axes("Deals", dated=False)
    names, colours = zip(*HEDGES.values(), strict=True)
    bins = min(30, 5 + len(over) // 2)
    axes.hist([over[column] for column in HEDGES], bins, color=colours, label=names)
    axes.axvline(0, color="black", lw=0.6)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Net cost over fair value, % of spot (further right is worse)")
    text = (
        "The static hedge's net cost is its price less what came back. The delta hedge's is the "
        "option's payoff less the gains of trading the underlying at each close, at a cost of "
        f"{1e4 * plan.history.delta_cost:g} basis points. Both are of the same {len(over)} deals."
    )
    drawing = image(with_legend(figure), "The distribution of each hedge's net cost")
    return [tag("h2", "Against a delta hedge"), table(*comparison(summary)), drawing, note(text)]


def _axes(label: str, dated: bool = True) -> tuple[Figure, Axes]:
    figure, (axes,) = canvas(3.4)
    axes.set_ylabel(label)
    if dated:
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure, axes


def _underlying(deals: pd.DataFrame, closes: dict[Day, float]) -> Figure:
    figure, axes = _axes("Spot")
    formed = deals[deals["maturity"].notna()]
    dots = "." if len(closes) < 150 else ""  # so that gaps show
    axes.plot(pd.Series(closes), color=BLUE, lw=1, marker=dots, label="Close")
    ends = [row.maturity if pd.isna(row.hit_date) else row.hit_date for row in formed.itertuples()]
    label = "Barrier, while the deal lives"
    axes.hlines(formed["barrier"], list(formed["date"]), ends, GREY, lw=0.8, label=label)
    hits = deals[deals["hit_date"].notna()]
    short = hits["shortfall"].eq(True)
    for rows, mark, colour, name in (
        (hits[~short], "o", ORANGE, "Hit"),
        (hits[short], "X", RED, "Hit with a shortfall"),
    ):
        if len(rows):
            axes.plot(list(rows["hit_date"]), rows["hit_spot"], mark, color=colour, label=name)
    return with_legend(figure)


def _costs(deals: pd.DataFrame, shares: pd.DataFrame) -> Figure:
    figure, axes = _axes("% of spot")
    for column, style, colour, name in (
        ("model_free_cost", "s--", GREEN, "Model-free hedge"),
        ("cost", "o-", BLUE, "Hedge held"),
        ("fair_value", ".-", GREY, "Fair value"),
    ):
        axes.plot(list(deals["date"]), 100 * shares[column], style, color=colour, ms=4, label=name)
    axes.axhline(0, color="black", lw=0.6)
    return with_legend(figure)


def _surpluses(deals: pd.DataFrame, shares: pd.DataFrame, summary: dict[str, Any]) -> list[Html]:
    hits = deals[shares["surplus"].notna()].sort_values(["hit_date", "date"])
    if hits.empty:
        return [tag("p", "No hedge was settled at a hit.")]
    (figure, axes), places = _axes("% of spot", dated=False), np.arange(len(hits))
    for column, shift, colour, name in (
        ("surplus", -0.2, BLUE, "Hedge held"),
        ("calendar_surplus", 0.2, ORANGE, "Calendar hedge"),
    ):
        axes.bar(places + shift, 100 * shares[column][hits.index], 0.4, color=colour, label=name)
    step = len(hits) // MOST_LABELS + 1
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if len(hits) > 8 else {}
    axes.set_xticks(places[::step], [str(day) for day in hits["hit_date"][::step]], **slant)
    axes.set_xlim(min(-0.6, len(hits) / 2 - 3), max(len(hits) - 0.4, len(hits) / 2 + 2))
    axes.axhline(0, color="black", lw=0.6)
    text = (
        "What closing the hedge at that day's bids and asks left, after what was owed. The "
        "calendar hedge matches the option at the barrier under the deal day's model alone; its "
        f"mean cost was {percent(summary['mean_calendar_cost'])}, and it fell short at "
        f"{summary['calendar_shortfalls']} of these hits."
    )
    drawing = image(with_legend(figure), "The surplus at each hit, beside the calendar hedge's")
    return [drawing, note(text)]


def _deals(deals: pd.DataFrame, shares: pd.DataFrame) -> Html:
    shares = shares.assign(surplus=shares["surplus"].fillna(shares["final_surplus"]))
    shown = deals.assign(
        held=deals["held"].fillna(deals["status"]), legs=deals["legs"].astype("Int64")
    )
    names = {"date": "Date", "maturity": "Maturity", "held": "Hedge", "legs": "Legs"}
    names |= {"hit_date": "Hit", "outcome": "Outcome"}
    texts = [["-" if pd.isna(x) else str(x) for x in shown[name]] for name in names]
    amounts = [list(map(percent, shares[name])) for name in AMOUNTS]
    return table([*names.values(), *AMOUNTS.values()], zip(*texts, *amounts, strict=True))
