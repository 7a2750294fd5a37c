"""The deals of an earlier run, as they stand today."""

import os
from dataclasses import dataclass
from typing import Any, TypeAlias

from superhedge.analysis.portfolio import Orders
from superhedge.cases.case import Case
from superhedge.contracts.book import Deal
from superhedge.contracts.deal import HALF_A_DAY, still_to_come
from superhedge.desk.quoting.hedges import side_of
from superhedge.errors import InputError
from superhedge.hedging.terms import Market
from superhedge.solving.result import Result
from superhedge.solving.run_folder import load_run

RunLike: TypeAlias = str | os.PathLike[str] | Result | Orders
ADVICE = "solve the book as it is now, and give that run"


@dataclass(frozen=True)
class Held:
    """The case of a run. Messages call it `name`."""

    name: str
    case: Case

    @classmethod
    def of(cls, run: RunLike) -> "Held":
        if isinstance(run, Result | Orders):
            return cls("the book", run.case)
        if not isinstance(run, str | os.PathLike):
            cause = "must be a run folder, or the result of solve or trades"
            raise InputError(f"book: {cause}, not a {type(run).__name__}")
        return cls(str(run), load_run(run).case)

    def on(self, market: Market) -> list[Deal]:
        """With times that count from that market's date. A quantity is positive if sold."""
        days = self._age(market)
        deals = deals_of(self.case, units_if_unstated=1.0)
        found = []
        for place, deal in enumerate(deals, 1):
            if side_of(self.case) < 0:  # A sub-hedge is that of the buyer.
                deal = deal.model_copy(update={"quantity": -deal.quantity})
            name = f"{self.name}: {deal.name or f'deal {place}'} ({deal.type}, {deal.terms})"
            aged = self._aged(deal, days, name) if days else deal
            if hit := aged.why_hit(market.spot):
                raise InputError(f"{name}: {hit}; {ADVICE}")
            found.append(aged)
        return found

    def warnings(self, market: Market) -> list[str]:
        before = self.case.tables.market
        if (before.date is None) != (market.date is None):
            return [f"{self.name}: it or the terms have no date, so both are taken as of one day"]
        if not self._age(market):
            return []
        return [
            f"{self.name}: is of {before.date}, when spot was {before.spot:.6g}. Only today's "
            f"spot, {market.spot:.6g}, is checked, so no barrier may have been hit in between"
        ]

    def _age(self, market: Market) -> int:
        """In days."""
        start = self.case.tables.market.date
        if start is None or market.date is None:
            return 0
        if market.date < start:
            raise InputError(f"{self.name}: is of {start}, after the quotes of {market.date}")
        return (market.date - start).days

    def _aged(self, deal: Deal, days: int, name: str) -> Deal:
        def left(years: float) -> float:
            return (round(365 * years, 6) - days) / 365

        if left(deal.maturity) < HALF_A_DAY:
            raise InputError(f"{name}: has matured; {ADVICE}")
        terms: dict[str, Any] = {"maturity": left(deal.maturity)}
        opens, closes = map(left, deal.live)
        times = deal.observations(self.case.tables.market.date)
        to_come = None if times is None else still_to_come(times, days)
        if closes <= 0 or to_come == []:
            raise InputError(f"{name}: its barrier is watched no more; {ADVICE}")
        if deal.window:
            terms["window"] = [max(opens, 0.0), closes]
        if to_come and deal.monitoring not in ("close", "maturity"):
            terms["monitoring"] = to_come
        return deal.model_copy(update=terms)


def deals_of(case: Case, units_if_unstated: float) -> list[Deal]:
    """Its book, or its one deal at its size."""
    if case.book:
        return list(case.book.deals)
    tables = case.tables
    units = tables.trade.size(tables.market.spot) or units_if_unstated
    return [Deal(**tables.option.model_dump(exclude_defaults=True), quantity=units)]
