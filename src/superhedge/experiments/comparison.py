"""Plots that compare methods: their convergence, and Dolan and Moré's performance profiles."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from superhedge.experiments.rows import Row
from superhedge.solving.run_folder import load_run

Table = dict[str, dict[str, Row]]  # by problem, and then by method
MOST_METHODS = 20
STYLES = ("-", "--", ":", "-.")


def convergence(table: Table, folder: Path) -> Figure:
    """Of the last among the problems that most methods solved."""
    solved = {
        name: [x for x in rows.items() if x[1]["status"] == "optimal"]
        for name, rows in table.items()
    }
    problem = max(reversed(solved), key=lambda name: len(solved[name]))
    figure = Figure(figsize=(10, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    for k, (method, row) in enumerate(solved[problem][:MOST_METHODS]):
        run = load_run(folder / row["folder"])
        log, tolerance = run.rounds, run.choices["tolerance"] * run.case.tables.market.spot
        if book := run.case.book:
            tolerance *= book.size
        heights = (-log["worst_slack"]).clip(lower=tolerance / 10), log["cost"]
        for j, along in enumerate((log["iteration"], log["seconds"].cumsum())):
            for i, height in enumerate(heights):
                label = None if i or j else method
                panels[i, j].plot(along, height, STYLES[k % 4], marker=".", label=label)
            if not k:
                panels[0, j].axhline(tolerance, color="grey", linewidth=0.8)
    panels[0, 0].set(yscale="log", ylabel="violation (the line is the tolerance)")
    panels[1, 0].set(xlabel="round", ylabel="cost")
    panels[1, 1].set(xlabel="seconds", xscale="log")
    for panel in panels.flat:
        panel.grid(alpha=0.3)
    figure.suptitle(f"Convergence{': ' * bool(problem)}{problem}")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def ratios(table: Table, measure: str) -> dict[str, list[float]]:
    """For each method and each problem that any solved: its measure over the best, or infinity."""
    found: dict[str, list[float]] = {method: [] for rows in table.values() for method in rows}
    for rows in table.values():
        taken = {
            method: max(row[measure], 1e-9)
            for method, row in rows.items()
            if row["status"] == "optimal" and row[measure] is not None
        }
        for method in found if taken else ():
            found[method].append(taken.get(method, np.inf) / min(taken.values()))
    return found


def profile(table: Table, measure: str) -> Figure:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    panel, each = figure.subplots(), ratios(table, measure)
    end = 1.3 * max((x for some in each.values() for x in some if x < np.inf), default=1)
    for k, (method, some) in enumerate(list(each.items())[:MOST_METHODS]):
        factors = np.unique(np.clip([1, *some, end], 1, end))
        shares = (np.array(some) <= factors[:, None]).sum(axis=1) / max(len(some), 1)
        panel.step(factors, shares, STYLES[k % 4], where="post", label=method)
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set(xlabel=f"{measure}, as a multiple of the best", ylabel="share of the problems solved")
    panel.set(ylim=(-0.03, 1.03), title=f"Performance profiles on {len(table)} problems")
    panel.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure
