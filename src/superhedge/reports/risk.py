"""The report's worst case, and its losses if spot gaps past the barrier."""

from collections.abc import Iterator

from superhedge.analysis.stress import Gap
from superhedge.reports.sections import Sections
from superhedge.reports.writing.markup import Html, note, table, tag


class Risk(Sections):
    def worst(self) -> Iterator[Html]:
        found = self.found
        yield tag("h2", "The worst case")
        if worst := found.worst_case:
            place = self.terms.where(worst.scenario)
            yield tag("p", "The least slack is ", self.signed(worst.slack), f", {place}.")
            if (hit := worst.at_hit) and worst.scenario["event"] != "hit":
                place = self.terms.where(hit).removeprefix("at a hit ")
                yield tag("p", "The tightest hit leaves ", self.signed(hit["slack"]), f", {place}.")
        surplus = "the portfolio's value less what is owed"
        surplus = surplus if self.is_super else "what is owed less the portfolio's value"
        if found.to_maturity or not found.needs_a_model:
            yield note(f"Slack is {surplus}, at maturity. No model enters it.")
            return
        text = f"Slack is {surplus}, less the margin for model error and any exit spread. "
        if "slack" in self.figures:
            text += (
                "The map shows its least value at a hit, over the other parameters, on a grid; a "
                "narrow minimum can lie between grid points."
                + " A larger dot is a larger multiplier." * (not found.ordered)
                + " It leaves out the sale of later expiries without a hit." * found.outlives
            )
        elif not found.slack_map["t"] and self.setting.option.can_be_hit:
            text += "The run stored no map of it."
        yield note(text)
        yield from self.figure("slack", "Least slack by hit time and volatility")

    def signed(self, surplus: float) -> Html:
        return tag("span", self.money(surplus), kind="loss" * (surplus < -self.found.tolerance))

    def gaps(self) -> Iterator[Html]:
        found = self.found
        if not self.setting.option.can_be_hit:
            return
        yield tag("h2", "If spot gaps past the barrier")
        if not found.gaps:
            yield note("This needs the case's own pricer, and a report runs no code of the user's.")
            return
        if found.to_maturity:
            yield note(
                "Nothing is sold at a hit, so the size and the date of a gap do not matter. Shown "
                "is what is left at maturity after a hit, net of what is owed. A loss is negative."
            )
            header = ["If spot ends there", "Worst", "At final spot"]
        else:
            yield note(self.meaning())
            header = ["Hit today", "Worst", "When"]
            header.append("Volatility" if self.setting.state.has_variance else "Where")
        rows = map(self.row, found.gaps)
        yield table(["Gap", "Spot", "Made to cover", *header], rows)

    def meaning(self) -> str:
        gap, watched = self.setting.uncertainty.gap, self.setting.option.watched
        made = (
            f"gaps of up to {100 * gap:.3g}%" if gap else "a hit at the barrier itself, and no gap"
        )
        span = "window" if self.setting.option.is_partial else "life"
        return (
            f"The hedge was made to cover {made}. Shown is what unwinding leaves, net of what is "
            f"owed{' and of the exit spread' * bool(self.setting.exit_cost)}, at model prices with "
            "no margin for their error. A loss is negative. A hit today has today's parameters. "
            f"The worst is over the deal's {span} and the uncertainty set."
            + f" It counts every time, though the barrier is watched {watched}." * bool(watched)
            + " The barrier steps, so the worst is for that gap past whichever level holds."
            * bool(self.setting.option.step_times)
            + " An edited violation model's limits on that set are not applied."
            * self.result.edited("violation")
        )

    def row(self, gap: Gap) -> list[str]:
        place, terms = gap.scenario, self.terms
        side = "above" if gap.spot > gap.barrier else "below"
        if self.found.to_maturity:
            where = [f"{place['spot']:.6g}"]
        elif place["t"] == self.setting.option.maturity and not self.found.outlives:
            where = [terms.when(place["t"]), "any"]
        elif self.setting.state.has_variance:
            where = [terms.when(place["t"]), f"{place['v'] ** 0.5:.1%}"]
        else:
            where = [terms.when(place["t"]), terms.parameters(place)]
        return [
            f"{gap.share:.0%} {side} {gap.barrier:.10g}",
            f"{gap.spot:.6g}",
            "yes" if gap.covered else "no",
            self.signed(gap.today),
            self.signed(gap.worst),
            *where,
        ]
