"""The figures of a book's report."""

import numpy as np
from matplotlib.figure import Figure

from superhedge.analysis.books.ladder import JUMP
from superhedge.reports import plots
from superhedge.reports.books.findings import BookFindings
from superhedge.reports.plots import BLUE, GREY, ORANGE, RED, canvas, on_the_axis, with_legend


def draw_book(found: BookFindings) -> dict[str, Figure]:
    """Each figure that the run has data for, under the name of its function."""
    if not found.has_portfolio:
        return {}
    each = cost, barriers, sales, plots.robustness, plots.pnl, plots.convergence
    drawn = {x.__name__: x(found) for x in each}
    return {name: figure for name, figure in drawn.items() if figure is not None}


def cost(found: BookFindings) -> Figure:
    if (total := found.one_by_one) is None:
        return plots.cost(found)
    name = "One by one" + ", unrounded" * bool(found.ordered)
    name += ", in part at fair value" * bool(found.out_of_time)
    return plots.cost(found, [(name, total, ORANGE)])


def barriers(found: BookFindings) -> Figure | None:
    """Where and when each is live. A line is as thick as its sale is large."""
    if not found.rungs:
        return None
    figure, (axes,) = canvas(3.6)
    largest = max(rung.gross for rung in found.rungs) or 1.0
    for rung in found.rungs:
        contract = rung.sub.contract
        opens, closes = contract.live
        times = [opens, *(t for t in contract.step_times if opens < t < closes), closes]
        corridors = np.array([contract.corridor_at(t) for t in times])
        colour, name = (ORANGE, "at given times") if contract.watched else (BLUE, "at all times")
        is_named = f"Watched {name}" in axes.get_legend_handles_labels()[1]
        for k, levels in enumerate(corridors.T[np.isfinite(corridors[0])]):
            axes.step(
                on_the_axis(found, times),
                levels,
                color=colour,
                linewidth=1 + 5 * rung.gross / largest,
                alpha=0.8,
                solid_capstyle="butt",
                label=None if is_named or k else f"Watched {name}",
            )
    axes.axhline(found.setting.market.spot, color="black", linestyle=":", label="Spot today")
    for k, maturity in enumerate(on_the_axis(found, found.book.maturities)):
        axes.axvline(maturity, color=GREY, linewidth=0.6, label=None if k else "A deal matures")
    axes.set(xlabel="Date" if found.setting.market.date else "Years", ylabel="Spot")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    plots.show_dates(found, axes)
    return with_legend(figure)


def sales(found: BookFindings) -> Figure | None:
    """How much each hit sells, and what a jump through its barrier can lose."""
    if not found.rungs:
        return None
    sold = [(rung.sub.name, rung.gross, BLUE) for rung in found.rungs]
    lost = [
        (rung.sub.name, -rung.after_a_jump * (rung.after_a_jump < -found.tolerance), RED)
        for rung in found.rungs
        if rung.after_a_jump is not None
    ]
    figure, (left, *others) = canvas(1.0 + 0.3 * len(sold), 2 if lost else 1)
    plots.bars(left, sold)
    left.set_xlabel("Sold at the hit: units, long and short")
    for right in others:
        plots.bars(right, lost)
        right.set_xlim(left=0)
        right.set_xlabel(f"Worst loss at a jump {JUMP:.0%} past the barrier")
    return figure
