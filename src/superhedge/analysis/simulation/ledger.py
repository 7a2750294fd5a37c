"""A book's payments on paths: what its hedge fetches, and what each deal pays by its own terms.

Nothing here reads what the solver took to be due, so the ledger is a check of that.
"""

import collections
from typing import NamedTuple

import numpy as np

from superhedge.analysis.book_portfolio import BookPortfolio
from superhedge.arrays import Array
from superhedge.contracts.book import Deal
from superhedge.contracts.deal import Option
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.book.sub_portfolios import SubPortfolio
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.outcomes.unwinding import standard_error, unwind
from superhedge.hedging.settlements import observed_times
from superhedge.hedging.state import State
from superhedge.pricing.simulation.book_paths import Lookout, Paths
from superhedge.pricing.simulation.paths import Stops

Event = str | float  # the hit that sells a sub-portfolio, by its name, or an expiry


class Mean(NamedTuple):
    value: float
    error: float


class Lookouts:
    """One for each distinct barrier, schedule and maturity, among deals and sub-portfolios."""

    def __init__(self, setting: BookSetting) -> None:
        self.each: list[Lookout] = []
        self._places: dict[str, int] = {}
        for contract in (*setting.book.deals, *(sub.contract for sub in setting.subs)):
            if (key := _watch_of(contract)) not in self._places:
                self._places[key] = len(self.each)
                self.each.append(Lookout(contract, _times(contract, setting)))

    def place(self, contract: Option) -> int:
        return self._places[_watch_of(contract)]


def _watch_of(contract: Option) -> str:
    if not contract.can_be_hit:
        return repr(contract.maturity)
    how = contract.direction, contract.barrier, contract.monitoring, contract.live
    return repr((*how, contract.maturity))


def _times(contract: Option, setting: BookSetting) -> Array | None:
    if not contract.can_be_hit:
        return np.empty(0)
    times = observed_times(setting.listed, contract, setting.market.date)
    if times is None or contract.is_watched_at_maturity:
        return times
    return times[times < contract.maturity]


class Ledger:
    """On each path, discounted to today, and for the whole book.

    `value` is all that the hedge fetches, and `owed` all that the deals pay. `surplus` has their
    difference at each event, and `paid` the mean for each deal.
    """

    def __init__(
        self, portfolio: BookPortfolio, lookouts: Lookouts, paths: Paths, world: State
    ) -> None:
        self._setting = setting = portfolio.setting
        self._lookouts = lookouts
        self._paths = paths
        count = len(paths.stops[0].hit)
        self.value, self.owed = np.zeros((2, count))
        self.surplus = collections.defaultdict[Event, Array](lambda: np.zeros(count))
        units, is_rest = setting.size * portfolio.weights, setting.sold_at == ""
        self._settle(setting.instruments[is_rest], units[is_rest], np.full(count, np.inf))
        for sub in setting.subs:
            self._hold(sub, units[setting.sold_at == sub.name], world)
        sold_with = {id(deal): sub.name for sub in setting.subs if sub.watch for deal in sub.deals}
        self.paid = [self._pay(deal, sold_with.get(id(deal), "")) for deal in setting.book.deals]

    def stops(self, contract: Option) -> Stops:
        return self._paths.stops[self._lookouts.place(contract)]

    def _settle(self, held: Instruments, units: Array, sold: Array) -> None:
        """What expires before the time at which it is `sold`."""
        for expiry in np.unique(held.maturity[units != 0]).tolist():
            if not (is_left := expiry < sold).any():
                continue
            paid = np.zeros(len(sold))
            for row in np.flatnonzero((held.maturity == expiry) & (units != 0)).tolist():
                paid += units[row] * held[[row]].payoffs(self._paths.spot[expiry], expiry)[:, 0]
            self._receive(expiry, is_left * paid * self._discount(expiry))

    def _hold(self, sub: SubPortfolio, units: Array, world: State) -> None:
        """Until its hit, or else its last deal's maturity."""
        if not units.any():
            return
        own, stops = self._setting.setting_of(sub), self.stops(sub.contract)
        self._settle(own.instruments, units, stops.time)
        fetched = unwind(own, units, stops, world).value
        self._receive(sub.name, stops.hit * fetched)
        self._receive(sub.contract.maturity, ~stops.hit * fetched)

    def _pay(self, deal: Deal, sale: str) -> Mean:
        """A fixed amount that a hit makes due later is set aside at the hit."""
        stops, final = self.stops(deal), self._paths.spot[deal.maturity]
        hit, discount = deal.if_hit, self._discount(deal.maturity)
        fixed = stops.hit * (hit.cash * self._discount(stops.time) + hit.bond * discount)
        later = discount * np.where(stops.hit, hit.on_spot(final), deal.if_unhit.payoff(final))
        self._owe(sale, deal.quantity * fixed)
        self._owe(deal.maturity, deal.quantity * later)
        paid = deal.quantity * (fixed + later)
        return Mean(float(paid.mean()), standard_error(paid))

    def _discount(self, t: Array | float) -> Array:
        return self._setting.net.carry.discount(0.0, t)

    def _receive(self, event: Event, amounts: Array) -> None:
        self.value += amounts
        self.surplus[event] += self._setting.side * amounts

    def _owe(self, event: Event, amounts: Array) -> None:
        self.owed += amounts
        self.surplus[event] -= self._setting.side * amounts
