"""What the report says, in the order that a risk manager asks."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from superhedge.analysis.robustness import rows_of
from superhedge.exchange.problem.bound import describe
from superhedge.reports.findings import Findings
from superhedge.reports.markup import Html, banner, document, image, note, table, tag
from superhedge.reports.text import POSITION, error_name, money, position, where

MOST_ROWS, DIGITS = 20, 6


def render(found: Findings, figures: dict[str, Figure]) -> str:
    page = _Page(found, figures)
    return document(f"{page.title} ({found.result.case.name})", page.body())


def _number(x: float, form: str = ".4g") -> str:
    return "-" if math.isnan(x) else format(x + 0.0, form)


def _folded(title: str, *content: str) -> Html:
    return tag("details", tag("summary", title), *content)


class _Page:
    def __init__(self, found: Findings, figures: dict[str, Figure]) -> None:
        self.found, self.figures = found, figures
        self.result, self.setting = found.result, found.setting
        self.money = partial(money, spot=found.setting.market.spot, digits=DIGITS)
        self.is_super = found.setting.side > 0
        self.kind = "super-hedge" if self.is_super else "sub-hedge"
        failed = f"NOT a {self.kind}" if found.has_portfolio else "No hedge"
        lead = self.kind.capitalize() if found.holds else failed
        self.title = f"{lead} of the {found.setting.option.type}"

    def figure(self, name: str, description: str) -> Iterator[Html]:
        if name in self.figures:
            yield image(self.figures[name], description)

    def body(self) -> Iterator[Html]:
        option = self.setting.option
        yield tag("h1", self.title)
        yield note(
            f"{self.result.case.name}: {option.terms}, "
            f"spot {self.setting.market.spot:.10g}. Amounts are for one option."
        )
        yield self.verdict()
        for warning in self.found.warnings:
            yield tag("p", tag("b", "Warning: "), warning, kind="warning")
        if self.found.has_portfolio:
            sections = self.cost, self.slack, self.robustness, self.trades, self.payoff, self.pnl
            for section in (*sections, self.convergence):
                yield from section()
        yield from self.inputs()

    def verdict(self) -> Html:
        result = self.result
        reason = "Status " + ": ".join(filter(None, [result.status, result.message.rstrip(".")]))
        if not self.found.has_portfolio:
            lead = "No hedge exists" if result.status == "infeasible" else "No hedge was found"
            return banner(lead, f"{reason}.", good=False)
        assert result.worst_scenario is not None
        place = where(result.worst_scenario, unbounded="spot without limit")
        worst = (
            f"The worst slack found is {self.money(result.worst_slack, digits=8)}, against a "
            f"tolerance of {self.money(-self.found.tolerance, digits=8)}, at {place}."
        )
        if result.status == "not_certified":
            return banner("This portfolio is not certified", f"{reason}. {worst}", good=False)
        if not self.found.holds:
            if result.status == "optimal":
                least = self.money(min(result.columns["slack_map"]["slack"]), digits=8)
                worst = f"Yet on the search's grid the slack falls to {least}."
            return banner("This portfolio is NOT a hedge", f"{reason}. {worst}", good=False)
        lead = "The hedge holds" if self.is_super else "The sub-hedge holds"
        if result.edited("violation"):
            lead += ", as judged by an edited violation model"
        if result.certificate and result.slack_bound is not None:
            lead += ", and is certified"
            bound = self.money(result.slack_bound, digits=8)
            worst += (
                f" Over the whole set it is at least {bound}, by {describe(result.certificate)}."
            )
        claim = "falls short of" if self.is_super else "exceeds"
        searched = f"A full search of the uncertainty set found no scenario where it {claim} "
        text = f"{searched}the option by more than the tolerance. {worst}"
        return banner(lead, text, good=True)

    def cost(self) -> Iterator[Html]:
        result, fair = self.result, self.found.fair
        assert result.premium is not None and result.cost is not None
        paid, cash = ("Cost", "added") if self.is_super else ("Proceeds", "taken out")
        safe = f"with cash {cash} to cover the worst slack"
        tiles = [
            (paid, result.premium, "at the exact weights"),
            (f"Safe {paid.lower()}", result.safe_cost, safe),
        ]
        if fair.price is not None and fair.error is not None:
            extra = self.setting.side * (result.premium - fair.price)
            share = (
                f"{extra / fair.price:.1%} of fair value" if fair.price > 10 * fair.error else ""
            )
            by = f"{self.setting.state.model} price ± {fair.error:.1g}"
            tiles[1:1] = [
                ("Fair value", fair.price, by),
                *[("Price of protection", extra, share)] * self.found.holds,
            ]
        if (model_free := self.found.model_free_cost) is not None:
            wins = self.setting.side * (model_free - result.premium) < 0
            text = "better, and needs no model" if wins else "held to maturity"
            tiles.insert(1, ("Model-free hedge", model_free, text))
        yield tag("h2", "Cost against fair value")
        cells = (tag("div", name, tag("b", self.money(x)), note(text)) for name, x, text in tiles)
        yield tag("div", *cells, kind="tiles")
        yield from self.figure("cost", "The portfolio's price beside the option's fair value")
        if abs(result.cost - result.premium) > self.found.tolerance:
            yield note(
                f"The master's edited objective is {self.money(result.cost)}. "
                "The multipliers below are changes in that objective."
            )

    def slack(self) -> Iterator[Html]:
        yield tag("h2", "Where it is tight")
        gap = "the portfolio's value less what is owed"
        yield note(
            f"Slack at a hit is {gap if self.is_super else 'what is owed less the portfolio'}, "
            "less the margin for model error and any exit spread. "
            "Shown is its least value over the other parameters, "
            "on the search's grid; a narrow minimum can lie between grid points. A larger dot is a "
            "larger multiplier."
            if "slack" in self.figures
            else "The run stored no map of its slack."
        )
        yield from self.figure("slack", "Least slack by hit time and volatility")

    def robustness(self) -> Iterator[Html]:
        costs = self.found.robustness
        yield tag("h2", "The cost of robustness")
        yield from map(note, costs.notes)
        if "robustness" in self.figures:
            yield note(
                "First-order effects, from the multipliers. 10% more caution moves one edge out by "
                "a tenth of its range, raises the model error by a tenth, or tightens a weight "
                "bound by a tenth. As much less caution saves about as much."
            )
            if not len(costs.bounds):
                yield note("No bound on a weight adds to the cost.")
        yield from self.figure("robustness", "The inputs and scenarios that cost the most")
        inputs = [
            *((f"{x.parameter}, {x.edge} edge", x) for x in rows_of(costs.edges)),
            *((error_name(x.term), x) for x in rows_of(costs.model_error)),
            *(
                (f"{x.bound} bound of the {x.strike:.10g} {x.type}, maturity {x.maturity:.4g}", x)
                for x in rows_of(costs.bounds)
            ),
        ]
        if inputs:
            rows = (
                (name, f"{x.value:g}", _number(x.rate), self.money(x.step_cost))
                for name, x in sorted(inputs, key=lambda pair: -pair[1].step_cost)
            )
            header = ("Input", "Value", "Cost per unit", "Cost of 10% more caution")
            yield _folded("Every edge and bound", table(header, rows))
        if len(costs.scenarios):
            names = [*self.setting.state.coordinates, "multiplier"]
            places = (
                (x["event"], *(_number(x[name], ".5g") for name in names))
                for x in costs.scenarios.to_dict("records")
            )
            yield _folded("Every binding scenario", table(["event", *names], places))

    def trades(self) -> Iterator[Html]:
        hedge = self.result.hedge
        held = hedge[hedge["weight"] != 0].assign(cash=lambda x: x["type"] == "cash")
        held = held.sort_values(["cash", "maturity", "strike"], ascending=[True, False, True])
        yield tag("h2", "Trades")
        yield note(
            f"{len(held)} of {len(hedge)} instruments are held."
            + ("" if self.is_super else " The option's holder sells this portfolio.")
        )
        if len(held) > MOST_ROWS:
            largest = held["cost"].abs().nlargest(MOST_ROWS).index
            yield note(f"These are the {MOST_ROWS} of largest cost, long or short.")
            yield self.positions(held[held.index.isin(largest)])
            yield _folded(f"All {len(held)} trades", self.positions(held))
        elif len(held):
            yield self.positions(held)

    def positions(self, held: pd.DataFrame) -> Html:
        rows = []
        for x in held.to_dict("records"):
            name = f"{'long' if x['weight'] > 0 else 'short'} {x['type']} {x['symbol']}".strip()
            rows.append([name, *position(x, self.setting.market.spot, DIGITS)])
        return table(["Position", *map(str.capitalize, POSITION)], rows)

    def payoff(self) -> Iterator[Html]:
        yield tag("h2", "Payoff at maturity")
        yield note(
            "If the barrier is never hit, the portfolio must pay "
            f"{'at least' if self.is_super else 'at most'} what the option does. "
            "At a hit it is unwound, so spots past the barrier do not count."
            + " Options that expire later are sold then; shown is their value at today's "
            "parameters." * self.setting.outlives
        )
        yield from self.figure("payoff", "The portfolio's payoff against the option's")

    def pnl(self) -> Iterator[Html]:
        if (simulation := self.found.simulation) is None:
            return
        heston = ", ".join(f"{name} {x:g}" for name, x in simulation.heston.items())
        yield tag("h2", "Simulated profit and loss")
        yield note(
            f"{len(simulation.paths):,} {self.setting.state.model} paths (seed {simulation.seed}) "
            f"with {heston}. "
            f"{simulation.hit_probability:.1%} hit the barrier, and {simulation.outside_share:.1%} "
            "of the hits lie outside the uncertainty set, where nothing is promised. The surplus "
            "is what is left at unwinding: zero at the dotted line, and a shortfall where red. "
            f"Profit supposes that the option was {'sold' if self.is_super else 'bought'} at its "
            f"value on these paths, {self.money(simulation.option_value)} "
            f"± {self.money(simulation.option_value_error)}."
        )
        yield from self.figure("pnl", "Histograms of the simulated profit and loss")
        names = {"hedge": "This portfolio", "calendar": "Calendar-spread hedge"}
        rows = (
            (
                names[str(name)],
                self.money(x["cost"]),
                f"{self.money(x['mean_pnl'])} ± {self.money(x['mean_pnl_error'])}",
                f"{x['shortfall_probability']:.2%} ± {x['shortfall_probability_error']:.2%}",
                self.money(x["worst_surplus"]),
            )
            for name, x in simulation.summary.iterrows()
        )
        yield table(("", "Price", "Mean profit", "Paths that fall short", "Worst surplus"), rows)
        yield note(
            "± is one standard error. The calendar-spread hedge is that of Derman, Ergener and "
            "Kani, built for today's parameters alone. The paths try one set of parameters, so "
            "the absence of a shortfall here does not show that a portfolio is a hedge."
        )

    def convergence(self) -> Iterator[Html]:
        yield tag("h2", "Convergence")
        yield note(
            "Each round adds the scenarios where the last portfolio failed. "
            "A shortfall below a hundredth of the tolerance is drawn at that level."
        )
        yield from self.figure("convergence", "The master's value and the shortfall by round")

    def inputs(self) -> Iterator[Html]:
        result, setting = self.result, self.setting
        market, error, choices = setting.market, setting.model_error, result.choices
        (low, high), spread = setting.uncertainty.box(setting.state), setting.exit_spread
        lines = {"Today": setting.state.vector(), "Low at a hit": low, "High at a hit": high}
        yield tag("h2", "Inputs")
        yield table(
            ("", *setting.state.values), ((k, *(f"{x:g}" for x in xs)) for k, xs in lines.items())
        )
        margin = ", ".join(f"{name} {size:g}" for name, size in error.sizes.items()) or "none"
        if error.correlation is not None:
            margin += ", correlated"
        if error.function is not None or error.matrix is not None:
            margin = "a matrix or function of the user's"
        parts = "ellipsoid", "inequalities", "scenarios"
        shape = " and ".join(x for x in parts if getattr(setting.uncertainty, x))
        carry = [
            f"{name} {rate:.4g}"
            + " to maturity, on a curve" * isinstance(getattr(market, name), list)
            for name, rate in market.zero_rates(setting.option.maturity).items()
        ]
        carry += [f"a drop of {share:.2%} at {t:.4g} years" for t, share in market.drops]
        rows = {
            "Uncertainty set": f"its {shape}, inside this box" if shape else "this box",
            "Market": ", ".join(carry) + (f", on {market.date}" if market.date else ""),
            "Gap": f"{setting.uncertainty.gap:.2%}",
            "Model error": margin,
            "Exit spread": f"{spread.absolute:g} + {spread.relative:g} times the price"
            if setting.exit_cost
            else "none",
            "Models": ", ".join(str(choices.get(x)) for x in ("master", "violation", "solver")),
            "Rounds": f"{result.iterations} in {result.timings.get('total', 0):.1f} s",
            "Versions": ", ".join(f"{name} {x}" for name, x in result.versions.items()),
        }
        yield table(("Setting", "Value"), rows.items(), kind="prose")
