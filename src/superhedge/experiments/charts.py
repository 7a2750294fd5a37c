"""An experiment's plots. Only optimal cases are drawn, since no other cost is a hedge's."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from superhedge.arrays import Array
from superhedge.experiments.design import Design, Plot
from superhedge.experiments.rows import Row

MOST_BARS, MOST_NAMES = 60, 12


def draw(design: Design, rows: list[Row]) -> dict[str, Figure]:
    axes = ["case"] * (len(design.cases) > 1) + list(design.grid)
    figures = {}
    if any(row["status"] == "optimal" for row in rows):
        for number, plot in enumerate(design.plots or [_default(design)], 1):
            figure = Figure(figsize=(8, 4.5), layout="constrained")
            panel = figure.subplots()
            panel.spines[["top", "right"]].set_visible(False)
            if plot.x is None and len(rows) <= MOST_BARS:
                figure.set_figheight(1.4 + 0.28 * len(rows))
                _bars(panel, plot, rows, axes or ["case"])
            else:
                _lines(panel, plot, rows, axes, plot.x if plot.x in design.grid else "case")
            figure.suptitle(_plain(design.path.stem))
            if 1 < len(panel.get_legend_handles_labels()[0]) <= MOST_NAMES:
                figure.legend(loc="outside right center", frameon=False)
            figures[f"plot-{number}-{plot.y[0]}"] = figure
    return figures


def _default(design: Design) -> Plot:
    numeric = [
        key for key, values in design.grid.items() if all(type(x) in (int, float) for x in values)
    ]
    return Plot(x=max(numeric, key=lambda key: len(design.grid[key]), default=None), y=["cost"])


def _plain(text: object) -> str:
    return str(text).replace("$", r"\$")  # Matplotlib reads mathematics between dollars.


def _label(row: Row, axes: list[str]) -> str:
    def word(key: str) -> str:
        named = isinstance(row[key], str) and not row[key].startswith("[")
        return row[key][-40:] if named else f"{key.rpartition('.')[2]} {str(row[key])[:40]}"

    return _plain(", ".join(map(word, axes)))


def _heights(rows: list[Row], measure: str) -> Array:
    return np.array([row[measure] if row["status"] == "optimal" else None for row in rows], float)


def _bars(panel: Axes, plot: Plot, rows: list[Row], axes: list[str]) -> None:
    places, ends = np.arange(len(rows)), np.zeros(len(rows))
    stacked = all(measure.endswith("_seconds") for measure in plot.y)
    thickness = 0.7 if stacked else 0.7 / len(plot.y)
    for k, measure in enumerate(plot.y):
        sizes = np.nan_to_num(_heights(rows, measure))
        shift = 0 if stacked else (k + 0.5) * thickness - 0.35
        panel.barh(places + shift, sizes, thickness, left=ends * stacked, label=measure)
        ends = ends + sizes if stacked or not k else np.maximum(ends, sizes)
    for place, (end, row) in enumerate(zip(ends, rows, strict=True)):
        figure = f"{end:.2f}" if stacked else f"{end:.6g}" if len(plot.y) == 1 else ""
        note = figure if row["status"] == "optimal" else row["status"]
        panel.text(max(end, 0), place, f" {note}", va="center")
    panel.set_yticks(places, [_label(row, axes) for row in rows])
    panel.set_ylim(len(rows) - 0.4, -0.6)
    panel.use_sticky_edges = False
    panel.margins(x=0.18)
    panel.set_xlim(left=0 if ends.min() >= 0 else None)
    panel.set_xlabel("seconds" if stacked else ", ".join(plot.y))


def _lines(panel: Axes, plot: Plot, rows: list[Row], axes: list[str], along: str | None) -> None:
    """A line for each combination of the axes other than `along`."""
    others = [key for key in axes if key != along] if plot.x else []
    series: dict[str, list[Row]] = {}
    for number, row in enumerate(rows):
        series.setdefault(_label(row, others), []).append(
            row | {"x": row.get(plot.x or "", number)}
        )
    numeric = all(type(row["x"]) in (int, float) for line in series.values() for row in line)
    for name, line in series.items():
        if numeric:
            line.sort(key=lambda row: row["x"])
        places = [row["x"] if numeric else _plain(row["x"]) for row in line]
        for measure in plot.y:
            label = ", ".join(filter(None, [name, measure * (len(plot.y) > 1)]))
            panel.plot(places, _heights(line, measure), "o-" if plot.x else ".", label=label)
    if all(type(row["x"]) is int for line in series.values() for row in line):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel=plot.x or "row of the table", ylabel=", ".join(plot.y))
    panel.grid(alpha=0.3)
