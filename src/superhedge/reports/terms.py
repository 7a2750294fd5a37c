"""Amounts for the whole deal, and times as calendar dates where the case has a date."""

import datetime
import math
from dataclasses import dataclass
from typing import ClassVar

from superhedge.contracts.deal import Option
from superhedge.hedging.setting import Setting
from superhedge.reports.writing.text import Row, money


@dataclass(frozen=True)
class Terms:
    """`units` is the number of barrier options that the page speaks of."""

    setting: Setting
    units: float
    subject: ClassVar[str] = "option"

    def money(self, per_option: float | None, digits: int = 6) -> str:
        total = None if per_option is None else per_option * self.units
        return money(total, self.setting.market.spot * self.units, digits)

    def day(self, t: float) -> str:
        """Of an expiry, or any other time that is a date."""
        today = self.setting.market.date
        return (
            str(today + datetime.timedelta(round(365 * t))) if today else f"{round(t, 6):.4g} years"
        )

    def when(self, t: float) -> str:
        """Of a hit. Options expire as their day ends, and prices can jump just then."""
        expiries = self.setting.instruments.maturity
        if len(gone := expiries[(expiries < t) & (expiries > t - 1e-9)]):
            return f"{self.day(gone[0])}, just after the expiry"
        return self.day(math.ceil(365 * t - 1e-6) / 365 if self.setting.market.date else t)

    def parameters(self, scenario: Row) -> str:
        state = self.setting.state
        names = [x for x in state.values if x in scenario]
        parts = [f"{x} {scenario[x]:.4g}" for x in names]
        if state.has_variance and "v" in names:
            parts[0] = f"volatility {scenario['v'] ** 0.5:.1%}"
        dates = [x for x in scenario if x.startswith("ex_date")]
        return ", ".join([*parts, *(f"ex-date {self.day(scenario[x])}" for x in dates)])

    def where(self, scenario: Row) -> str:
        event, on = scenario["event"], "on" if self.setting.market.date else "at"
        place = f"at maturity ({self.day(self.setting.option.maturity)})"
        if event == "hit":
            place = f"at a hit {on} {self.when(scenario['t'])}"
        place += " without a hit" * (event == "unhit")
        spot = "without limit" if event == "slope" else f"{scenario['spot']:.6g}"
        place += f", with spot {spot}"
        place += f", {self.parameters(scenario)}" if event in ("hit", "unhit") else ""
        name = scenario.get("constraint")
        return f"{place}, in the model's `{name}`" if name else place

    @property
    def contract(self) -> str:
        return self.dated(self.setting.option)

    def dated(self, option: Option) -> str:
        """Its terms."""
        years = f"maturity {option.maturity:.6g}"
        dated = f"maturity {self.day(option.maturity)}" if self.setting.market.date else years
        terms = option.terms.replace(years, dated)
        for t in option.step_times:
            terms = terms.replace(f"up to {t:.6g} then", f"up to {self.day(t)} then")
        window = "live from {:.6g} to {:.6g}".format(*option.live)
        return terms.replace(window, "live from {} to {}".format(*map(self.day, option.live)))
