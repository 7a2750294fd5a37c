"""The report's figures. They are plain `Figure` objects, which pyplot does not know of."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from superhedge.analysis.robustness import STEP, rows_of
from superhedge.arrays import Array
from superhedge.reports.findings import Findings
from superhedge.reports.terms import Terms
from superhedge.reports.writing.text import at_its_sale, error_name

BLUE, GREY, ORANGE, RED, GREEN = "#1f5f9e", "#7b8794", "#e08a1e", "#c0262d", "#2f8467"
MOST_BARS = 10


def draw(found: Findings) -> dict[str, Figure]:
    """Each figure that the run has data for, under the name of its function."""
    if not found.has_portfolio:
        return {}
    drawn = {x.__name__: x(found) for x in (cost, payoff, slack, robustness, pnl, convergence)}
    return {name: figure for name, figure in drawn.items() if figure is not None}


def canvas(height: float, panels: int = 1, lines: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with its panels in so many `lines`."""
    figure = Figure(figsize=(9.6, height), layout="constrained")
    for panel in range(1, panels + 1):
        axes = figure.add_subplot(lines, math.ceil(panels / lines), panel)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def with_legend(figure: Figure) -> Figure:
    if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
        figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def _amount(x: float, digits: int = 6) -> str:
    return f"{x:,.0f}" if abs(x) >= 10 ** min(digits, 4) - 1 else f"{x + 0.0:,.{digits}g}"


def tick(x: float, _: Any) -> str:
    return _amount(round(x, 12))


def on_the_axis(found: Findings, years: Any) -> Array:
    """Places on an axis of dates, if the case has a date."""
    today, years = found.setting.market.date, np.asarray(years, float)
    return date2num(today) + 365 * years if today else years


def bars(axes: Axes, rows: list[tuple[str, float, str]], digits: int = 3) -> None:
    names, sizes, colours = zip(*rows, strict=True)
    drawn = axes.barh(range(len(rows)), sizes, 0.65, color=colours, tick_label=names)
    axes.bar_label(drawn, [_amount(size, digits) for size in sizes], padding=3)
    axes.xaxis.set_major_formatter(tick)
    axes.margins(x=0.18)
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", length=0)
    axes.invert_yaxis()


def cost(found: Findings, rivals: Sequence[tuple[str, float, str]] = ()) -> Figure:
    """`rivals` are more bars, each with its name, cost and colour."""
    result = found.result
    assert found.cost is not None
    name = "These orders" if found.ordered else "This hedge"
    fair = f"{found.terms.subject.capitalize()}'s fair value"
    rows = [] if found.fair.price is None else [(fair, found.fair.price, GREY)]
    if found.holds:
        rows.append((name, found.cost, BLUE))
    elif found.ordered:
        rows.append((f"{name} (not shown to hedge)", found.cost, RED))
    else:
        rows.append(("This portfolio (NOT a hedge)", found.cost, RED))
        if result.safe_cost is not None and result.status != "optimal":
            rows.append(("With cash to cover its shortfall", result.safe_cost, BLUE))
    rows += rivals
    if found.model_free_cost is not None:
        rows.append(
            ("Model-free hedge" + ", unrounded" * bool(found.ordered), found.model_free_cost, GREEN)
        )
    figure, (axes,) = canvas(0.65 + 0.35 * len(rows))
    bars(axes, [(label, x * found.terms.units, colour) for label, x, colour in rows], digits=5)
    axes.set_xlabel("Price today")
    return figure


def payoff(found: Findings) -> Figure:
    setting, option = found.setting, found.setting.option
    weights, held, units = found.weights, setting.instruments, found.terms.units
    strikes = held.strike[held.is_option & (held.maturity >= option.maturity) & (weights != 0)]
    levels = np.append(strikes, [*option.strikes, setting.market.spot])
    low, high = option.final_corridor
    levels = levels[found.to_maturity | ((low < levels) & (levels < high))]
    ends = [barrier.level for barrier in option.final_barriers]
    levels = np.append(levels, ends)
    span = np.ptp(levels) or 0.2 * setting.market.spot
    beyond = np.array([levels.min(), levels.max()]) + span * np.array([-0.5, 0.5])
    reach = (0.0, np.inf) if found.to_maturity else (max(low, 0.0), high)
    # Both sides of a jump in what is due, so that it is drawn upright.
    jumps = np.array(
        [x for claim in (option.if_hit, option.if_unhit) for x, _ in claim.curve.jumps]
    )
    jumps = np.append(jumps, np.nextafter(jumps, 0))
    spots = np.unique([*levels, *beyond.clip(*reach), *jumps.clip(*reach)])
    is_held_past_a_hit = found.to_maturity and option.can_be_hit
    figure, (axes,) = canvas(3.0)
    value = held.payoffs(spots, option.maturity) @ weights
    if found.outlives:  # at today's parameters
        spots = np.union1d(spots, np.linspace(spots[0], spots[-1], 200)).clip(1e-6 * spots[-1])
        points = setting.today.repeat(len(spots), axis=0)
        points[:, 0], points[:, 1] = option.maturity, spots
        value = (
            setting.at_hit(setting.scenarios(points, unhit=True), np.arange(len(held))).a @ weights
        )
    axes.plot(spots, units * value, color=BLUE, linewidth=3, label="Portfolio")
    unhit = spots[(spots >= low) & (spots <= high)]
    name = "Option, never hit" if is_held_past_a_hit else "Option"
    axes.plot(unhit, units * option.if_unhit.payoff(unhit), "--", color=ORANGE, lw=2, label=name)
    if is_held_past_a_hit:
        due = option.if_hit.payoff(spots) + option.if_hit.cash
        axes.plot(spots, units * due, ":", color=GREEN, linewidth=2, label="Option, after a hit")
    axes.yaxis.set_major_formatter(tick)
    for level in ends:
        axes.axvline(level, color="black", linewidth=1, label="Barrier" * (level == ends[0]))
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.axvline(setting.market.spot, color=GREY, linestyle=":", label="Spot today")
    axes.set(
        xlabel="Spot at maturity"
        + ", barrier never hit" * (option.can_be_hit and not found.to_maturity),
        ylabel="Value" if found.outlives else "Payoff",
    )
    return with_legend(figure)


def slack(found: Findings) -> Figure | None:
    stored, units = found.slack_map, found.terms.units
    if not stored["t"]:
        return None
    times, column = np.unique(stored["t"], return_inverse=True)
    name = list(stored)[1]
    variances, row = np.unique(stored[name], return_inverse=True)
    # A variance is shown as a volatility, and any other parameter as it is.
    power = 0.5 if name == "v" and found.setting.state.has_variance else 1
    grid = np.full((len(variances), len(times)), np.nan)
    grid[row, column] = units * np.array(stored["slack"])
    times, tolerance = on_the_axis(found, times), units * found.tolerance
    figure, (axes,) = canvas(4.0)
    if len(variances) > 1 and len(times) > 1:
        _contours(figure, axes, times, variances**power, grid, tolerance)
        _mark(axes, found, lambda place: place[name] ** power)
        axes.set_ylabel(f"{name if power == 1 else 'Volatility'} at the hit")
        if power < 1:
            axes.yaxis.set_major_formatter(lambda volatility, _: f"{100 * volatility:.4g}%")
    else:
        axes.plot(times, np.nanmin(grid, axis=0), color=BLUE, label="Least slack")
        axes.axhline(0, color=GREY, linewidth=1)
        axes.set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(100 * tolerance)))
        at = f"{name} {variances[0]:g}" if power == 1 else f"volatility {variances[0] ** 0.5:.1%}"
        axes.set_ylabel(f"Least slack, at {at}")
        _mark(axes, found, lambda place: units * place["slack"])
    axes.set_xlabel("Date of the hit" if found.setting.market.date else "Time of the hit, in years")
    show_dates(found, axes)
    return with_legend(figure)


def show_dates(found: Findings, axes: Axes) -> None:
    if found.setting.market.date:
        axes.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(DateFormatter("%Y-%m-%d"))


def _contours(
    figure: Figure, axes: Axes, times: Array, volatilities: Array, grid: Array, tolerance: float
) -> None:
    """Steps of about three, since the slack spans decades. Only a real shortfall is red."""
    most = max(np.nanmax(grid), 100 * tolerance)
    top = math.ceil(2 * math.log10(most))
    steps = [(1, 3)[k % 2] * 10.0 ** (k // 2) for k in range(top - 7, top + 1)]
    levels = [-tolerance, *(step for step in steps if step > tolerance)]
    shades = colormaps["Blues"](np.linspace(0.9, 0.08, len(levels) - 1))
    # The clip keeps rounding just below the tolerance, or above the last step, off the map.
    grid = np.where(grid < -2 * tolerance, grid, np.clip(grid, 0, levels[-1]))
    filled = axes.contourf(times, volatilities, grid, levels, colors=[RED, *shades], extend="min")
    bar = figure.colorbar(filled, label="Least slack (dark is tight, red is short)", pad=0.02)
    bar.set_ticks(levels, labels=["0", *map(_amount, levels[1:])])


def _mark(axes: Axes, found: Findings, height: Callable[[Any], Any]) -> None:
    minima = found.robustness.scenarios
    hits = minima[minima["event"] == "hit"]
    style: dict[str, Any] = {"edgecolors": "black", "clip_on": False, "zorder": 3}
    if len(hits) and not found.ordered:
        sizes = 25 + 150 * (hits["multiplier"] / hits["multiplier"].max()).fillna(0.2)
        at = on_the_axis(found, hits["t"]), height(hits)
        axes.scatter(*at, sizes, ORANGE, label="Binding scenario", **style)
    worst = found.worst_case
    if worst and (found.ordered or not found.holds):
        is_hit = worst.scenario["event"] == "hit"
        if hit := worst.scenario | {"slack": worst.slack} if is_hit else worst.at_hit:
            at = on_the_axis(found, hit["t"]), height(hit)
            axes.scatter(*at, 160, "white", marker="X", label="Tightest hit", **style)


def robustness(found: Findings) -> Figure | None:
    costs, terms = found.robustness, found.terms
    inputs = [
        *(
            (at_its_sale(f"{x.parameter}, {x.edge} edge {x.value:g}", x), x.step_cost, BLUE)
            for x in rows_of(costs.edges)
        ),
        *(
            (at_its_sale(error_name(x.term), x), x.step_cost, GREEN)
            for x in rows_of(costs.model_error)
        ),
        *(
            (f"{x.bound} bound, {x.strike:g} {x.type} {terms.day(x.maturity)}", x.step_cost, GREY)
            for x in rows_of(costs.bounds)
        ),
    ]
    inputs = [(name, x * terms.units, colour) for name, x, colour in inputs]
    places = [(_place(x, terms), x.multiplier, ORANGE) for x in rows_of(costs.scenarios)]
    paid = "Cost" if found.setting.side > 0 else "Proceeds lost"
    panels = [
        (_largest(inputs), "Inputs", f"{paid}, for {STEP:.0%} more caution"),
        (_largest(places), "Scenarios", "Price per unit more owed there"),
    ]
    panels = [panel for panel in panels if panel[0]]
    if found.result.status != "optimal" or not panels:
        return None
    count = max(len(rows) for rows, _, _ in panels)
    figure, _ = canvas(1.1 + 0.27 * count, len(panels))
    for axes, (rows, title, label) in zip(figure.axes, panels, strict=True):
        bars(axes, rows)
        axes.set(title=title, xlabel=label, ylim=(count - 0.5, -0.5))
    return figure


def _largest(rows: list[tuple[str, float, str]]) -> list[tuple[str, float, str]]:
    ranked = sorted((row for row in rows if row[1] > 0), key=lambda row: -row[1])
    return [row for row in ranked[:MOST_BARS] if row[1] > 0.005 * ranked[0][1]]


def _place(row: Any, terms: Terms) -> str:
    sold = getattr(row, "sold_at", None)
    if row.event == "hit":
        when = terms.when(row.t).replace("just after the ", "after ")
        lead = f"hit of {sold}" if sold else "hit"
        return f"{lead}, {when}" + (f", vol {row.v**0.5:.1%}" if hasattr(row, "v") else "")
    lead = "unhit" if sold is None else terms.day(row.t)
    return f"{lead}, spot without limit" if row.event == "slope" else f"{lead}, spot {row.spot:g}"


def pnl(found: Findings) -> Figure | None:
    simulation, units = found.simulation, found.terms.units
    if simulation is None:
        return None
    names = {"hedge": ("This portfolio", BLUE), "calendar": ("Calendar-spread hedge", GREY)}
    shown = [name for name in names if name in simulation.summary.index]
    figure, _ = canvas(3.0, len(shown))
    for axes, name in zip(figure.axes, shown, strict=True):
        title, colour = names[name]
        summary, surplus = simulation.summary, simulation.paths[name].to_numpy(float)
        shift = summary["mean_pnl"][name] - summary["mean_surplus"][name]
        profit, pad = units * (surplus + shift), units * found.tolerance
        span = profit.min() - pad, profit.max() + pad
        short = surplus < -found.tolerance
        parts = [profit[~short], profit[short]]
        shares = [np.full(len(part), 1 / len(profit)) for part in parts]
        style: dict[str, Any] = {"stacked": True, "histtype": "stepfilled", "log": True}
        axes.hist(parts, 60, range=span, weights=shares, color=[colour, RED], **style)
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(tick)
        axes.locator_params(axis="x", nbins=4)
        axes.axvline(units * shift, color="black", linewidth=1, linestyle=":")
        axes.set(title=title, xlabel="Profit and loss, discounted", ylim=(0.5 / len(profit), 1.5))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    figure.axes[0].set_ylabel("Share of paths")
    limits = [axes.get_xlim() for axes in figure.axes]
    for axes in figure.axes:
        axes.set_xlim(np.min(limits), np.max(limits))
    return figure


def convergence(found: Findings) -> Figure | None:
    if found.result.premium is None:
        return None
    rounds, units = found.result.rounds, found.terms.units
    figure, (left, right) = canvas(2.6, 2)
    left.plot(rounds["iteration"], units * rounds["cost"], "o-", color=BLUE, markersize=4)
    left.set_ylabel("Master's value")
    left.yaxis.set_major_formatter(tick)
    shortfall = units * np.maximum(-rounds["worst_slack"], found.tolerance / 100)
    right.semilogy(rounds["iteration"], shortfall, "o-", color=BLUE, markersize=4)
    right.axhline(units * found.tolerance, color=GREY, linestyle="--", label="Tolerance")
    right.set_ylabel("Worst shortfall")
    right.yaxis.set_major_formatter(tick)
    right.minorticks_off()
    right.legend(frameon=False)
    for axes in (left, right):
        axes.set_xlabel("Round")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
