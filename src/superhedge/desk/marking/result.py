"""A `Mark`, and the part of it that is made alike for one deal and for a book."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from superhedge.analysis.verification import Verification
from superhedge.cases.portfolios.positions import Position, frame_of
from superhedge.contracts.days import day_after
from superhedge.desk.marking import tables
from superhedge.desk.marking.inputs import Held
from superhedge.desk.marking.risk import Risk
from superhedge.desk.marking.today import Today
from superhedge.desk.marking.valuation import Valuation
from superhedge.desk.obligations import Day
from superhedge.errors import InputError
from superhedge.files import to_csv
from superhedge.files.writer import write_files
from superhedge.summary import Summarised


@dataclass(frozen=True, repr=False)
class Mark(Summarised):
    """Amounts are in currency for the whole deal, but slacks are per option. None is unknown.

    `status` is "live", "hit" or "matured". `value` is the position at mid and `liquidation` at bid
    and ask, both with what expired legs paid. `profit` is `value` less `paid`. `net` also counts
    the option, but not its premium. `distance` is from spot to the nearest barrier, over spot.
    `worst_slack` is over the run's set from today on, and `worst_slack_today` over today's
    proposal. `outside` names the parameters of today's fit that have left the run's set.
    `verdict` is "fails" if the run's set is not covered, and else "covers" if today's is. Otherwise
    it is "marginal" if today's fit is in the run's set and the shortfall is at most 0.1% of spot,
    and "short_today" if not.
    Once the deal is over, `orders` close the position, and leave `surplus` after `fees` and after
    what the deal owes. A position that is `held_to_maturity` has none if they would lose money.
    `position` is what is held after the orders, and `book` the deals that are left.

    For a book, slacks too are for the whole. `orders` and `surplus` are those of the `events` that
    the position does not record yet, and `status` is "hit" if one of them is. The checks and the
    Greeks are of what is left after them. `option_value` includes what the deals have `paid_out`.
    """

    date: Day
    spot: float
    status: str
    hit: bool
    hit_date: Day | None
    maturity: Day
    barrier: float | None
    distance: float | None
    side: str
    units: float
    multiplier: float
    paid: float | None
    value: float
    liquidation: float
    profit: float | None
    option_value: float | None
    net: float | None
    greeks: dict[str, dict[str, float]] | None
    heston: dict[str, float] | None
    outside: list[str] | None
    held_to_maturity: bool
    worst_slack: float | None
    worst_scenario: dict[str, Any] | None
    covers: bool | None
    worst_slack_today: float | None
    worst_scenario_today: dict[str, Any] | None
    covers_today: bool | None
    legs: pd.DataFrame
    orders: pd.DataFrame
    fees: float
    surplus: float | None
    warnings: list[str]
    verdict: str | None = None
    barriers: pd.DataFrame = field(default_factory=pd.DataFrame)
    deals: pd.DataFrame = field(default_factory=pd.DataFrame)
    book: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: pd.DataFrame | None = None
    paid_out: float | None = None
    _after: Position = field(default_factory=Position)

    @property
    def position(self) -> pd.DataFrame:
        """As in position.csv. It is the one to mark on the next day."""
        return frame_of(self._after.to_csv())

    def save(
        self,
        position: str | os.PathLike[str] | None = None,
        book: str | os.PathLike[str] | None = None,
        force: bool = False,
    ) -> None:
        """Write either table, or both, as CSV. Only with `force` is a file replaced."""
        files = {}
        if position:
            files[Path(position)] = self._after.to_csv()
        if book and Path(book) in files:
            raise InputError(f"{book}: is named for both the position and the book; use two files")
        if book:
            files[Path(book)] = to_csv(list(self.book.columns), self.book.itertuples(index=False))
        write_files(files, replace=force)

    def _facts(self) -> dict[str, object]:
        names = [
            "date",
            "status",
            "verdict",
            "spot",
            "paid",
            "value",
            "liquidation",
            "option_value",
        ]
        names += ["worst_slack", "worst_slack_today", "surplus"]
        shown = {name.replace("_", " "): getattr(self, name) for name in names}
        return shown | {"warnings": len(self.warnings) or None}

    def summary(self) -> dict[str, Any]:
        public = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        public["position"] = self.position
        frames = {name: x for name, x in public.items() if isinstance(x, pd.DataFrame)}
        return public | {name: x.to_dict("records") for name, x in frames.items()}


@dataclass(frozen=True)
class Outcome:
    """What is worked out differently for one deal and for a book. `quantities` follow the deals."""

    status: str
    quantities: list[float]
    option_value: float | None
    liquidation: float
    orders: pd.DataFrame
    surplus: float | None
    after: Position
    events: pd.DataFrame | None = None
    paid_out: float | None = None
    warnings: list[str] = field(default_factory=list)


def assembled(today: Today, held: Held, valuation: Valuation, risk: Risk, outcome: Outcome) -> Mark:
    warnings = [*today.case.warnings, *held.warnings, *today.warnings, *valuation.warnings]
    warnings += [*outcome.warnings, *risk.warnings]
    checks = _slack(risk.made_for, today.start, "") | _slack(risk.proposed, today.date, "_today")
    paid = None if math.isnan(held.position.paid) else held.position.paid
    profit = None if paid is None else valuation.value() - paid
    option_value, barrier = outcome.option_value, tables.nearest_barrier(today)
    return Mark(
        date=today.date,
        spot=today.spot,
        status=outcome.status,
        hit=bool(today.hits),
        hit_date=max(today.hits.values(), default=None),
        maturity=today.maturity,
        barrier=barrier,
        distance=None if barrier is None else barrier / today.spot - 1,
        side="super" if today.side > 0 else "sub",
        units=held.units,
        multiplier=held.multiplier,
        paid=paid,
        value=valuation.value(),
        liquidation=outcome.liquidation,
        profit=profit,
        option_value=option_value,
        net=None if profit is None or option_value is None else profit - today.side * option_value,
        greeks=risk.greeks,
        heston=risk.heston,
        outside=risk.outside,
        held_to_maturity=risk.to_maturity,
        legs=tables.legs(valuation),
        orders=outcome.orders,
        fees=float(outcome.orders["fee"].sum()),
        surplus=outcome.surplus,
        warnings=list(dict.fromkeys(warnings)),
        verdict=risk.verdict(today.spot * today.book.size),
        barriers=tables.barriers(today),
        deals=tables.deals(today, outcome.quantities, risk.values),
        book=tables.blotter(today, outcome.quantities),
        events=outcome.events,
        paid_out=outcome.paid_out,
        _after=outcome.after,
        **checks,
    )


def _slack(found: Verification | None, start: Day, suffix: str) -> dict[str, Any]:
    """The fields of one check, whose times count from `start`."""
    names = [name + suffix for name in ("worst_slack", "worst_scenario", "covers")]
    if found is None:
        return dict.fromkeys(names)
    day = day_after(start, found.worst_scenario["t"])
    figures = found.worst_slack, {"date": day, **found.worst_scenario}, found.holds
    return dict(zip(names, figures, strict=True))
