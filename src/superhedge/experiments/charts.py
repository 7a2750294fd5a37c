"""An experiment's plots. Only optimal cases are drawn, since no other cost is a hedge's."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from superhedge.arrays import Array
from superhedge.experiments.comparison import Table, convergence, profile
from superhedge.experiments.design import Design, Plot
from superhedge.experiments.rows import Row
from superhedge.experiments.variants import METHOD

MOST_BARS, MOST_NAMES = 60, 12


def draw(design: Design, rows: list[Row], folder: Path) -> dict[str, Figure]:
    """A comparison of methods always gets its convergence, and across problems its profiles."""
    if not any(row["status"] == "optimal" for row in rows):
        return {}
    axes = ["case"] * (len(design.cases) > 1) + list(design.grid)
    plots, figures = list(design.plots or [_default(design)]), {}
    varying = [key for key in design.keys if len({row[key] for row in rows}) > 1]
    methods = [key for key in varying if ".".join(key.split(".")[:2]) in METHOD]
    table = _by_problem(design, rows, methods or varying, varying)
    wanted = ["convergence", *["profile"] * (len(table) > 1)] if methods else []
    plots += [Plot.model_validate({"kind": x}) for x in wanted if x not in {p.kind for p in plots}]
    for number, plot in enumerate(plots, 1):
        if plot.kind == "values":
            figures[f"plot-{number}-{plot.y[0]}"] = _values(design, plot, rows, axes)
        elif plot.kind == "profile":
            figures[f"plot-{number}-profile"] = profile(table, plot.y[0])
        else:
            figures[f"plot-{number}-convergence"] = convergence(table, folder)
    return figures


def _by_problem(design: Design, rows: list[Row], methods: list[str], varying: list[str]) -> Table:
    """Named cases give their names to the methods, or else to the problems, if they set no more."""
    problems = [key for key in varying if key not in methods]
    named = {key for key in varying if key not in design.grid}
    for keys in (methods, problems):
        if named and named <= set(keys):
            keys[:] = ["case", *(key for key in keys if key not in named)]
    table: Table = {}
    for row in rows:
        table.setdefault(_label(row, problems), {})[_label(row, methods)] = row
    return table


def _values(design: Design, plot: Plot, rows: list[Row], axes: list[str]) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    panel = figure.subplots()
    panel.spines[["top", "right"]].set_visible(False)
    if plot.x is None and len(rows) <= MOST_BARS:
        figure.set_figheight(1.4 + 0.28 * len(rows))
        _bars(panel, plot, rows, axes or ["case"])
    else:
        _lines(panel, plot, rows, axes, plot.x if plot.x in design.grid else "case")
        panel.set_yscale("log" if plot.log else "linear")
    figure.suptitle(_plain(design.path.stem))
    if 1 < len(panel.get_legend_handles_labels()[0]) <= MOST_NAMES:
        figure.legend(loc="outside right center", frameon=False)
    return figure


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
        text = row[key][-40:] if named else f"{key.rpartition('.')[2]} {str(row[key])[:40]}"
        table, *below = key.split(".")
        owner = {"book": "deal", "barriers": "at"}.get(table)
        return f"{owner} {below[0]} {text}" if owner and below else text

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
    series = {name: [row for row in line if row["x"] is not None] for name, line in series.items()}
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
