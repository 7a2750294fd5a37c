"""What has become of one deal by a later day, and what is left of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.contracts.book import Deal
from superhedge.contracts.claims import Claim
from superhedge.contracts.days import day_after
from superhedge.contracts.deal import still_to_come
from superhedge.desk.obligations import Day, live_days


@dataclass(frozen=True)
class Fate:
    """The times of `deal` count from `start`, and today is `date`. `watch` names its barrier."""

    deal: Deal
    watch: str
    start: Day
    date: Day
    hit: Day | None = None

    @property
    def maturity(self) -> Day:
        return day_after(self.start, self.deal.maturity)

    @property
    def age(self) -> int:
        """In days."""
        return (self.date - self.start).days

    @property
    def has_matured(self) -> bool:
        return self.date >= self.maturity

    @property
    def due(self) -> Claim:
        """At maturity, if no further hit comes. What a hit itself pays is no part of it."""
        return self.deal.in_any_case if self.hit else self.deal.if_unhit

    def payoff(self, spot: float) -> float:
        """What is `due` at this final spot."""
        return float(self.due.payoff(np.array(spot)))

    @property
    def is_gone(self) -> bool:
        """Whether its hit left nothing to wait for."""
        return self.hit is not None and self.due == Claim()

    @property
    def state(self) -> str:
        if self.hit and self.deal.is_touch:
            return "touched"
        if self.is_gone:
            return "knocked out"
        if self.has_matured:
            return "matured"
        return "knocked in" if self.hit else "live"

    def years(self, day: Day) -> float:
        return (day - self.date).days / 365

    @property
    def aged(self) -> Deal | None:
        """The deal, with times that count from today. None once no hit can come any more."""
        deal = self.deal
        if self.hit or self.has_matured or not deal.can_be_hit:
            return None
        left = self.years(self.maturity)
        opens, closes = map(self.years, live_days(deal, self.start))
        terms: dict[str, Any] = {"maturity": left, "barrier": deal.barrier_after(self.age)}
        times = deal.observations(self.start)
        if times is not None and (deal.monitoring != "close" or deal.is_partial):
            to_come = still_to_come(times, self.age)
            if deal.is_watched_at_maturity:
                to_come = [*to_come[:-1], left]
            if not to_come:
                return None
            terms["monitoring"] = sorted({min(t, left) for t in to_come})
            # The window is rounded to days, and must not lose an observation by that.
            opens = min(opens, to_come[0])
            closes = max(closes, to_come[-1])
        if closes <= 0:
            return None
        window = [max(opens, 0.0), min(closes, left)]
        terms["window"] = window if deal.is_partial else None
        return deal.model_copy(update=terms)

    @property
    def left(self) -> Deal | None:
        """The deal as one would write it today. None if it can pay nothing more."""
        if aged := self.aged:
            return aged
        if self.has_matured or self.due == Claim():
            return None
        deal, years = self.deal, self.years(self.maturity)
        if deal.is_plain:
            return deal.model_copy(update={"maturity": years})
        if deal.is_european:
            terms = {"monitoring": "maturity", "window": None, "maturity": years}
            return deal.model_copy(update=terms | {"barrier": deal.barrier_after(self.age)})
        kept = deal.model_dump(include={"quantity", "name", "underlying"})
        return Deal(**kept, **self._plain_terms, maturity=years)

    @property
    def _plain_terms(self) -> dict[str, Any]:
        """Of what is `due`, once its barrier has no more say."""
        deal = self.deal
        if not self.due.on_spot:
            return {"type": "payoff", "payoff": [[1.0, self.due.bond], [2.0, self.due.bond]]}
        terms = deal.model_dump(include={"strike", "payoff"}, exclude_none=True)
        return {"type": deal.type.split()[-1], **terms}
