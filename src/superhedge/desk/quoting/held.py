"""The deals of an earlier run, as they stand today."""

import os
from dataclasses import dataclass
from typing import TypeAlias

from superhedge.analysis.portfolio import Orders
from superhedge.cases.case import Case
from superhedge.contracts.book import Deal
from superhedge.desk.marking.fate import Fate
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
        found = []
        for place, deal in enumerate(deals_of(self.case, units_if_unstated=1.0), 1):
            name = f"{self.name}: {deal.name or f'deal {place}'} ({deal.type}, {deal.terms})"
            left = self._left_of(deal, market, name)
            if hit := left.why_hit(market.spot):
                raise InputError(f"{name}: {hit}; {ADVICE}")
            # A sub-hedge is the buyer's.
            found.append(left.model_copy(update={"quantity": side_of(self.case) * left.quantity}))
        return found

    def warnings(self, market: Market) -> list[str]:
        before = self.case.tables.market
        if before.date == market.date:
            return []
        if before.date is None or market.date is None:
            return [f"{self.name}: it or the terms have no date, so both are taken as of one day"]
        return [
            f"{self.name}: is of {before.date}, when spot was {before.spot:.6g}. Only today's "
            f"spot, {market.spot:.6g}, is checked; the quote is wrong if a barrier was hit between"
        ]

    def _left_of(self, deal: Deal, market: Market, name: str) -> Deal:
        start, today = self.case.tables.market.date, market.date
        if start is None or today is None or start == today:
            return deal
        if today < start:
            raise InputError(f"{self.name}: is of {start}, after the quotes of {today}")
        fate = Fate(deal, "", start, today)
        if fate.has_matured:
            raise InputError(f"{name}: matured on {fate.maturity}; {ADVICE}")
        if fate.left is None:
            raise InputError(f"{name}: its barrier is watched no more, and it cannot pay; {ADVICE}")
        return fate.left


def deals_of(case: Case, units_if_unstated: float) -> list[Deal]:
    """Its book, or its one deal at its size."""
    if case.book:
        return list(case.book.deals)
    tables = case.tables
    units = tables.trade.size(tables.market.spot) or units_if_unstated
    return [Deal(**tables.option.model_dump(exclude_defaults=True), quantity=units)]
