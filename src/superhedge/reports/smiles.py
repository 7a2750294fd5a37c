"""The plot of a fit: one panel for each expiry."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from superhedge.market.calibration.heston_fit import Fit
from superhedge.reports.plots import BLUE, GREY, ORANGE, canvas

MOST_PANELS = 12


def smiles(fit: Fit) -> Figure:
    """Of a long list of expiries, every so many are shown, with the first and the last."""
    expiries = [rows for _, rows in fit.quotes.groupby("maturity")]
    count = min(len(expiries), MOST_PANELS)
    shown = np.linspace(0, len(expiries) - 1, count).round().astype(int)
    lines = math.ceil(count / 3)
    figure, panels = canvas(1.1 + 2.3 * lines, count, lines)
    for axes, rows in zip(panels, (expiries[index] for index in shown), strict=True):
        first, strike = rows.iloc[0], rows["strike"]
        style: dict[str, Any] = {"markersize": 3 if len(rows) < 60 else 1.5, "linestyle": "none"}
        axes.vlines(strike, rows["bid_vol"], rows["ask_vol"], color=GREY, linewidth=0.5)
        axes.plot(strike, rows["ask_vol"], marker="v", color=ORANGE, label="Ask", **style)
        axes.plot(strike, rows["bid_vol"], marker="^", color=GREY, label="Bid", **style)
        axes.plot(strike, rows["model_vol"], color=BLUE, label="Heston")
        axes.axvline(first["forward"], color=GREY, linestyle=":", linewidth=1, label="Forward")
        years = f"{first['maturity']:.3g} years"
        axes.set_title(f"{first['expiry']}, {years}" if first["expiry"] else years, fontsize=10)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, high - 0.01), max(high, low + 0.01))  # a flat smile looks flat
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        axes.locator_params(nbins=5)
    part = f" ({count} of {len(expiries)} expiries)" if count < len(expiries) else ""
    figure.supxlabel(f"Strike{part}", fontsize=10)
    figure.supylabel("Implied volatility", fontsize=10)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure
