"""What needs a model, for one deal and for a book alike. No Python file of a run is run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from superhedge.analysis.book_portfolio import BookPortfolio
from superhedge.analysis.greeks import Greeks, netted
from superhedge.analysis.portfolio import Portfolio
from superhedge.analysis.verification import Verification, check
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts.days import day_after
from superhedge.desk.marking.fitting import Fitted
from superhedge.desk.marking.today import Today
from superhedge.errors import InputError
from superhedge.files.code import model_code
from superhedge.hedging.instruments import Instruments

EFFORT = 1
MARGINAL = 1e-3  # of spot; each day's fit moves the proposed set, and the slack with it


@dataclass
class Risk:
    """What could not be worked out is None, and a warning says why.

    `values` has each deal's value for one option, of what is yet to come.
    """

    values: list[float] | None = None
    greeks: dict[str, dict[str, float]] | None = None
    made_for: Verification | None = None
    proposed: Verification | None = None
    heston: dict[str, float] | None = None
    outside: list[str] | None = None
    to_maturity: bool = False
    warnings: list[str] = field(default_factory=list)

    def verdict(self, scale: float) -> str | None:
        """The two checks in one word, as `Mark` describes it. `scale` is a slack of all of spot."""
        if self.made_for is not None and not self.made_for.holds:
            return "fails"
        if self.proposed is None:
            return None
        if self.proposed.holds:
            return "covers"
        is_as_planned = self.made_for is not None and self.outside == []
        is_bounded = self.proposed.cash is not None
        is_small = is_bounded and self.proposed.worst_slack >= -MARGINAL * scale
        return "marginal" if is_as_planned and is_small else "short_today"

    def fit(self, today: Today, given: Mapping[str, Any]) -> Fitted | None:
        """None if today's quotes give none. The values and the ticket stand without it."""
        try:
            fitted = Fitted.of(today)
        except InputError as fault:
            cause = "today's quotes give no fit, so every figure that needs a fitted model"
            self.warnings.append(f"{cause} is left out: {fault}")
            return None
        fitted = fitted.given(given)
        self.heston = fitted.fit.heston
        self.warnings += fitted.fit.warnings
        if today.case.tables.state.model != "Heston":
            self.warnings.append(
                "the run's pricer is not Heston's, but only Heston is fitted to a chain; the "
                "option's value, the Greeks and today's proposal are those of that fit"
            )
        return fitted

    def net_greeks(self, hedge: Greeks, option: Greeks, side: int) -> None:
        self.greeks = netted(hedge, option, side)
        if math.isnan(option["parallel_vega"]):
            self.warnings.append(
                "the parallel vega is left out, as it is not known for a barrier that steps or has "
                "a window"
            )

    def warn_if_outside(self) -> None:
        if self.outside:
            self.warnings.append(
                "today's fit has LEFT THE SET that the hedge was made for: "
                f"{'; '.join(self.outside)}. A hit in such a market is not covered"
            )

    def can_check_as_made(self, today: Today, listed: Instruments) -> bool:
        """Whether the run's set can be checked on these instruments. Warns of what is not."""
        case, cause = today.case, ""
        assert case.instruments is not None
        has_more = listed.is_option.sum() > case.instruments.is_option.sum()
        if case.pricer is not None or case.error_function is not None:
            cause = f"it needs the run's own {'pricer' if case.pricer else 'model error'}, and "
            cause += "mark runs no code from a run folder; use verify"
        elif case.error_factor is not None and has_more:
            cause = "the run's matrix of model errors has no row for some of the legs"
        if cause and not self.to_maturity:
            self.warnings.append(f"the slack over the run's set is left out: {cause}")
            return False
        effects = {
            "master": "its constraints are not checked",
            "violation": "the whole set is searched",
        }
        for role in (x for x in effects if not case.has_shipped(x)):
            self.warnings.append(f"the run's edited {role} model is not run, so {effects[role]}")
        return True


def live_part(today: Today, position: Position) -> Position:
    legs = (leg for leg in position.legs if leg.quantity and leg.expiry > today.date)
    return replace(position, legs=tuple(legs))


def with_legs(today: Today, listed: Instruments, live: Position) -> Instruments:
    """The run's instruments, and any legs that it did not know."""
    times = [*listed.maturity.tolist(), *today.book.maturities]
    years_to = {day_after(today.start, t): t for t in times}
    for row, leg in enumerate(live.legs):
        if live.only([row]).is_among(listed, today.start)[0]:
            continue
        years = years_to.get(leg.expiry, (leg.expiry - today.start).days / 365)
        names = {"symbol": leg.symbol, "series": leg.series}
        strike = 0.0 if leg.type == "cash" else leg.strike
        more = Instruments.of(leg.type, years, [strike], **names, lower=-np.inf, upper=np.inf)
        listed = listed.joined(more)
    return listed


def checked(today: Today, portfolio: Portfolio | BookPortfolio) -> Verification:
    """With the shipped models in place of the run's copies, which may hold any code."""
    master = model_code("master", "socp", Path())
    violation = model_code("violation", "nsdp", Path())
    case = replace(today.case, master=master, violation=violation, warnings=())
    return check(case, portfolio, EFFORT, 0, certify=False, standard=True)
