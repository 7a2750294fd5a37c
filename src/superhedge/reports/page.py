"""What the report says, in the order that a risk manager asks."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from superhedge.analysis.simulation import Simulation
from superhedge.exchange.problem.bound import describe
from superhedge.reports.background import Background
from superhedge.reports.findings import Findings
from superhedge.reports.held import Held
from superhedge.reports.holdings import Holdings
from superhedge.reports.risk import Risk
from superhedge.reports.sections import Sections
from superhedge.reports.writing.markup import (
    Html,
    banner,
    document,
    note,
    table,
    tag,
    tile,
    warning,
)
from superhedge.reports.writing.text import why_certified


def render(found: Findings, figures: dict[str, Figure]) -> str:
    return DealPage(found, figures).render()


class DealPage(Sections):
    def render(self) -> str:
        return document(f"{self.title} ({self.result.case.name})", self.body())

    @property
    def subject(self) -> str:
        return self.setting.option.type

    @property
    def title(self) -> str:
        found, kind = self.found, "super-hedge" if self.is_super else "sub-hedge"
        lead = f"NOT a {kind}" if found.has_portfolio else "No hedge"
        if found.holds:
            lead = ("model-free " * found.to_maturity + kind).capitalize()
        elif found.ordered and not self.falls_short:
            lead = f"Unconfirmed {kind}"
        return f"{lead} of the {self.subject}"

    @property
    def falls_short(self) -> bool:
        worst = self.found.worst
        least = min([*self.found.slack_map["slack"], worst.slack if worst else 0.0])
        return bool(least < -self.found.tolerance)

    def body(self) -> Iterator[Html]:
        found, market, ordered = self.found, self.setting.market, self.found.ordered
        shown = found, self.figures
        risk, held, rest = Risk(*shown), Holdings(*shown), Background(*shown)
        size = "Amounts are for one option."
        if ordered:
            size = (
                f"This page is about the orders. Amounts are for the whole deal of "
                f"{ordered.units:,.2f} options, except in warnings, where they are for one."
            )
        yield tag("h1", self.title)
        yield note(
            f"{self.result.case.name}: {self.terms.contract}, spot {market.spot:.10g}"
            f"{f' on {market.date}' if market.date else ''}. {size}"
        )
        yield self.verdict_on_orders() if ordered else self.verdict()
        yield from map(warning, found.warnings)
        if found.has_portfolio:
            assert found.exposure is not None
            yield from self.cost()
            yield from Held(*shown).summary(found.exposure)
            yield from risk.worst()
            yield from risk.gaps()
            yield from held.orders(ordered) if ordered else held.trades()
            yield from self.payoff()
            yield from self.pnl()
        yield from rest.inputs()
        yield from rest.solve()

    def verdict_on_orders(self) -> Html:
        found, worst = self.found, self.found.worst
        if worst is None:
            text = (
                "The run did not store their check, and a new one needs the case's own code, which "
                "a report never runs. Run `superhedge verify` on rounded-hedge.csv."
            )
            return banner("These orders are not checked here", text, good=False)
        text = (
            f"The worst slack found is {self.money(worst.slack, 8)}, against a tolerance of "
            f"{self.money(-found.tolerance, 8)}."
        )
        if not found.holds:
            if not self.falls_short:
                text += " It was still falling when the search ended; run `superhedge verify`."
                return banner("These orders are not confirmed as a hedge", text, good=False)
            if worst.slack >= -found.tolerance:
                text += (
                    f" Yet on a grid it falls to {self.money(min(found.slack_map['slack']), 8)}."
                )
            return banner("These orders are NOT a hedge", text, good=False)
        lead = "The hedge holds" if self.is_super else "The sub-hedge holds"
        how = "The orders were searched over the whole uncertainty set."
        if found.to_maturity:
            lead += ", with no model"
            how = (
                "The model-free hedge was ordered. Hold it to maturity, and do not unwind it at a "
                "hit. It is checked at every final spot, hit or not."
            )
        elif not found.needs_a_model:
            how = "The orders are checked at every final spot. None is sold, so no model is needed."
        elif self.result.edited("violation"):
            lead += ", as judged by an edited violation model"
        if not worst.searched:
            how += " That is what `trades` stored; a new check would need the case's own code."
        if found.bound is not None and not found.to_maturity:
            lead += ", and is certified"
            text += f" Over the whole set it is at least {self.money(found.bound, 8)}."
            text += self.why_certified(found.bound)
        return banner(lead, f"{how} {text}", good=True)

    def why_certified(self, bound: float) -> str:
        """Nothing for a bound within the tolerance."""
        if bound >= -self.found.tolerance:
            return ""
        reason = why_certified(lambda x: self.money(x, 8), self.found.tolerance)
        return f" That is certified, as {reason}."

    def verdict(self) -> Html:
        result = self.result
        reason = "Status " + ": ".join(filter(None, [result.status, result.message.rstrip(".")]))
        if not self.found.has_portfolio:
            lead = "No hedge exists" if result.status == "infeasible" else "No hedge was found"
            return banner(lead, f"{reason}.", good=False)
        assert result.worst_scenario is not None
        place = self.terms.where(result.worst_scenario)
        worst = (
            f"The worst slack found is {self.money(result.worst_slack, digits=8)}, against a "
            f"tolerance of {self.money(-self.found.tolerance, digits=8)}, {place}."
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
            worst += self.why_certified(result.slack_bound)
        claim = "falls short of" if self.is_super else "exceeds"
        searched = f"A full search of the uncertainty set found no scenario where it {claim} "
        if not self.found.needs_a_model:
            searched = (
                f"Nothing is sold, so no model is needed. There is no final spot where it {claim} "
            )
        text = f"{searched}the {self.terms.subject} by more than the tolerance. {worst}"
        return banner(lead, text, good=True)

    def cost(self) -> Iterator[Html]:
        result, fair, ordered, cost = (
            self.result,
            self.found.fair,
            self.found.ordered,
            self.found.cost,
        )
        assert cost is not None
        paid, cash = ("Cost", "added") if self.is_super else ("Proceeds", "taken out")
        safe = f"with cash {cash} to cover the worst slack"
        tiles = [
            (paid, cost, "at the exact weights"),
            (f"Safe {paid.lower()}", result.safe_cost, safe),
        ]
        if ordered:
            of = "what was held at mid, and the change" if ordered.is_change else "the orders"
            tiles = [(paid, cost, f"of {of}; {cost:.6g} per option")]
        if fair.price is not None and fair.error is not None:
            extra = self.setting.side * (cost - fair.price)
            share = (
                f"{extra / fair.price:.1%} of fair value" if fair.price > 10 * fair.error else ""
            )
            by = f"{self.setting.state.model} price ± {self.money(fair.error, 8)}"
            tiles[1:1] = [
                ("Fair value", fair.price, by),
                *[("Price of protection", extra, share)] * self.found.holds,
            ]
        if (model_free := self.found.model_free_cost) is not None:
            wins = self.setting.side * (model_free - cost) < 0
            text = "better, and needs no model" if wins else "held to maturity"
            text += "; before rounding" * bool(ordered)
            if self.found.to_maturity:
                text = "these orders before rounding"
            tiles.insert(1, ("Model-free hedge", model_free, text))
        yield tag("h2", "Cost against fair value")
        cells = (tile(name, self.money(x), text) for name, x, text in tiles)
        yield tag("div", *cells, kind="tiles")
        yield from self.figure("cost", "The portfolio's price beside the option's fair value")
        if not ordered and abs((result.cost or 0.0) - cost) > self.found.tolerance:
            yield note(
                f"The master's edited objective is {self.money(result.cost)}. "
                "The multipliers below are changes in that objective."
            )

    def payoff(self) -> Iterator[Html]:
        yield tag("h2", "Payoff at maturity")
        limit = "at least" if self.is_super else "at most"
        option = self.setting.option
        text = f"The portfolio must pay {limit} what the option does at every final spot"
        text += ", hit or not." if option.barriers else "."
        if option.can_be_hit and not self.found.to_maturity:
            text = (
                f"If the barrier is never hit, the portfolio must pay {limit} what the option "
                "does. At a hit it is unwound, so spots past the barrier do not count."
            )
        if self.found.outlives:
            text += (
                " Options that expire later are sold then; shown is their value at today's "
                "parameters."
            )
        yield note(text)
        yield from self.figure("payoff", "The portfolio's payoff against the option's")

    def pnl(self) -> Iterator[Html]:
        if (simulation := self.found.simulation) is None:
            return
        heston = ", ".join(f"{name} {x:g}" for name, x in simulation.heston.items())
        end = "maturity" if simulation.sold_on == "none" else "unwinding"
        traded = "sold" if self.is_super else "bought"
        yield tag("h2", "Simulated profit and loss")
        yield note(
            f"{len(simulation.paths):,} {self.setting.state.model} paths (seed {simulation.seed}) "
            f"with {heston}. {self.sales(simulation)}. The surplus "
            f"is what is left at {end}: zero at the dotted line, and a shortfall where red. "
            f"Profit supposes that the {self.terms.subject} was {traded} at its "
            f"value on these paths, {self.money(simulation.option_value)} "
            f"± {self.money(simulation.option_value_error)}."
        )
        yield from map(warning, self.found.beyond_the_case(simulation.warnings))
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
        rival = f"This {self.terms.subject} has no calendar-spread hedge to compare with."
        if "calendar" in simulation.summary.index:
            rival = "The calendar-spread hedge is that of Derman, Ergener and Kani, built for "
            rival += "today's parameters alone."
        yield note(
            f"± is one standard error. {rival} The paths try one set of parameters, so "
            "the absence of a shortfall here does not show that a portfolio is a hedge."
        )

    def sales(self, simulation: Simulation) -> str:
        outside = "lie outside the uncertainty set, where nothing is promised"
        if not self.setting.option.can_be_hit:
            if simulation.sold_on == "none":
                return "The portfolio is held to maturity on every path"
            share = f"{simulation.outside_share:.1%} of the paths"
            return f"Later expiries are sold at maturity, where {share} {outside}"
        sold = {
            "hits": f"{simulation.outside_share:.1%} of the hits {outside}",
            "paths": "the others sell the later expiries at maturity. Of all paths, "
            f"{simulation.outside_share:.1%} {outside}",
            "none": "the portfolio is held to maturity on every path",
        }[simulation.sold_on]
        return f"{simulation.hit_probability:.1%} hit the barrier, and {sold}"
