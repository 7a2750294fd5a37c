"""A quote's prices against one key of its grid, with a panel for each choice of the others."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from superhedge.desk.quoting.grid import label, short, spelt
from superhedge.desk.quoting.rows import Row
from superhedge.desk.quoting.text import HEADS, heading
from superhedge.reports.plots import BLUE, GREY, ORANGE, canvas

MOST_TICKS = 8
STYLES: dict[str, dict[str, Any]] = {
    "bid": {"color": BLUE, "marker": "^"},
    "fair": {"color": "black", "marker": ".", "linewidth": 1},
    "offer": {"color": ORANGE, "marker": "v"},
    "bid_alone": {"color": BLUE, "marker": "^", "linestyle": "--", "fillstyle": "none"},
    "offer_alone": {"color": ORANGE, "marker": "v", "linestyle": "--", "fillstyle": "none"},
    "model_free_bid": {"color": GREY, "marker": "_", "linestyle": ":"},
    "model_free_offer": {"color": GREY, "marker": "_", "linestyle": "-.", "linewidth": 1},
}


def plot(rows: Sequence[Row]) -> Figure:
    """The key with the most values runs along each panel."""
    counts = {key: len({spelt(row.cell[key]) for row in rows}) for key in rows[0].cell}
    along = max(counts, key=counts.__getitem__, default="")
    groups: dict[str, list[Row]] = {}
    for row in rows:
        others = {key: value for key, value in row.cell.items() if key != along}
        groups.setdefault(label(others), []).append(row)
    lines = math.ceil(len(groups) / 3)
    figure, panels = canvas(1.8 + 2.8 * lines, len(groups), lines)
    names = [name for name in STYLES if any(name in row.prices for row in rows)]
    for axes in panels[1:]:
        axes.sharey(panels[0])
    for axes, (title, own) in zip(panels, groups.items(), strict=True):
        _draw(axes, own, names, along)
        axes.set_title(textwrap.fill(title, 40), fontsize=10)
    figure.suptitle(heading(rows), fontsize=10)
    figure.supylabel("Percent of spot", fontsize=10)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=7, frameon=False, fontsize=9)
    return figure


def _draw(axes: Axes, rows: list[Row], names: list[str], along: str) -> None:
    places = np.arange(len(rows))
    prices = {name: np.array([row.percent(name) for row in rows], float) for name in STYLES}
    axes.fill_between(places, prices["bid"], prices["offer"], color=BLUE, alpha=0.08, linewidth=0)
    for name in names:
        axes.plot(places, prices[name], label=HEADS[name], **STYLES[name])
    for place in places[np.isnan(prices["bid"]) & np.isnan(prices["offer"])]:
        middle = axes.get_xaxis_transform()
        axes.text(place, 0.5, "no quote", transform=middle, rotation=90, ha="center", color=GREY)
    every = math.ceil(len(rows) / MOST_TICKS)
    ticks = [spelt(row.cell.get(along, "")) for row in rows]
    axes.set_xticks(places[::every], ticks[::every])
    if max(map(len, ticks)) > 6:
        axes.tick_params(axis="x", labelrotation=30, labelsize=8)
    axes.set_xlim(-0.4, len(rows) - 0.6)
    axes.set_xlabel(short(along))
