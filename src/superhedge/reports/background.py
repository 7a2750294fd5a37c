"""The report's last sections: the inputs, and what only the unrounded solve has."""

import math
from collections.abc import Iterator

from superhedge.analysis.robustness import rows_of
from superhedge.reports.sections import Sections
from superhedge.reports.writing.markup import Html, folded, note, table, tag
from superhedge.reports.writing.text import at_its_sale, error_name


def _number(x: float, form: str = ".4g") -> str:
    return "-" if math.isnan(x) else format(x + 0.0, form)


class Background(Sections):
    def inputs(self) -> Iterator[Html]:
        result, setting = self.result, self.setting
        market, error, choices = setting.market, setting.model_error, result.choices
        (low, high), spread = setting.uncertainty.box(setting.state), setting.exit_spread
        when = "at a hit" + " or at maturity" * setting.outlives
        lines = {"Today": setting.state.vector(), f"Low {when}": low, f"High {when}": high}
        yield tag("h2", "Inputs")
        if self.found.to_maturity:
            yield note(
                "The orders rely on none of the model's inputs, which only value the option."
            )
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
        carry += [f"a drop of {share:.2%} ({self.terms.day(t)})" for t, share in market.drops]
        rows = {
            "Uncertainty set": f"its {shape}, inside this box" if shape else "this box",
            "Market": ", ".join(carry) + (f", on {market.date}" if market.date else ""),
            "Gap": f"{setting.uncertainty.gap:.2%}",
            "Model error": margin,
            "Exit spread": f"{spread.absolute:g} + {spread.relative:g} times the price"
            if setting.exit_cost
            else "none",
        }
        if choices:
            rows["Models"] = ", ".join(
                str(choices.get(x)) for x in ("master", "violation", "solver")
            )
            seconds = result.timings.get("total", 0)
            rows["Rounds of the solve"] = f"{result.iterations} in {seconds:.1f} s"
            rows["Versions"] = ", ".join(f"{name} {x}" for name, x in result.versions.items())
        yield table(("Setting", "Value"), rows.items(), kind="prose")

    def solve(self) -> Iterator[Html]:
        result = self.result
        if self.found.ordered and result.choices:  # Orders for a given portfolio have no solve.
            yield tag("h2", "The solve before rounding")
            outcome = f"It ended as {': '.join(filter(None, [result.status, result.message]))}"
            if result.status == "optimal":
                net = result.hedge.groupby(["type", "maturity", "strike"])["weight"].sum()
                legs = int((net.drop("cash", errors="ignore").round(9) != 0).sum())
                outcome = (
                    f"Its portfolio has {legs} legs in parts of a contract, "
                    f"and a price of {self.money(result.premium)}"
                )
            yield note(
                f"The rest of this page is about the model's solve, "
                f"and not about the orders. {outcome.rstrip('.')}."
            )
        if result.premium is not None:
            yield from self.robustness()
            yield from self.convergence()

    def heading(self, title: str) -> Html:
        return tag("h2", title + ", before rounding" * bool(self.found.ordered))

    def robustness(self) -> Iterator[Html]:
        costs, day = self.found.robustness, self.terms.day
        yield self.heading("The cost of robustness")
        yield from map(note, costs.notes)
        if "robustness" in self.figures:
            yield note(
                "First-order effects, from the multipliers. 10% more caution moves one edge out by "
                "a tenth of its range, raises the model error by a tenth, or tightens a weight "
                "bound by a tenth. As much less caution saves about as much."
            )
            if not (len(costs.bounds) or self.result.case.book):
                yield note("No bound on a weight adds to the cost.")
        yield from self.figure("robustness", "The inputs and scenarios that cost the most")
        inputs = [
            *((at_its_sale(f"{x.parameter}, {x.edge} edge", x), x) for x in rows_of(costs.edges)),
            *((at_its_sale(error_name(x.term), x), x) for x in rows_of(costs.model_error)),
            *(
                (f"{x.bound} bound of the {x.strike:.10g} {x.type}, {day(x.maturity)}", x)
                for x in rows_of(costs.bounds)
            ),
        ]
        if inputs:
            rows = (
                (name, f"{x.value:g}", self.money(x.rate), self.money(x.step_cost))
                for name, x in sorted(inputs, key=lambda pair: -pair[1].step_cost)
            )
            header = ("Input", "Value", "Cost per unit", "Cost of 10% more caution")
            yield folded("Every edge and bound", table(header, rows))
        if len(costs.scenarios):
            names = [*self.setting.state.coordinates[1:], "multiplier"]
            years = self.setting.option.maturity
            places = (
                (
                    x["event"] + f", {x.get('sold_at')}" * bool(x.get("sold_at")),
                    self.terms.when(min(x["t"], years)),
                    *(_number(x[name], ".5g") for name in names),
                )
                for x in costs.scenarios.to_dict("records")
            )
            yield folded("Every binding scenario", table(["event", "time", *names], places))

    def convergence(self) -> Iterator[Html]:
        yield self.heading("Convergence")
        yield note(
            "Each round adds the scenarios where the last portfolio failed. "
            "A shortfall below a hundredth of the tolerance is drawn at that level."
        )
        yield from self.figure("convergence", "The master's value and the shortfall by round")
