"""Simulated paths of a book, and what each of its weights brings back on them."""

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.book import Deal
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.outcomes.sample import Sample, counted_times, outcomes
from superhedge.pricing.carry import Carry
from superhedge.pricing.simulation.book_paths import Lookout, Paths, grid_for, run_past_barriers
from superhedge.pricing.simulation.paths import Stops


def draw_for_a_book(setting: BookSetting, count: int, seed: int) -> Sample:
    """Amounts are per unit of the book's size, as its weights are."""
    deals, carry = setting.book.deals, setting.net.carry
    paths = _run(setting, count, seed)
    value = _settled(setting, paths)
    lost = np.zeros_like(value)
    for sub, stops in zip(setting.subs, paths.stops[len(deals) :], strict=True):
        own, columns = setting.setting_of(sub), setting.sold_at == sub.name
        sale = outcomes(own, stops)
        has_settled = own.instruments.maturity < stops.time[:, None]
        value[:, columns] = value[:, columns] * has_settled + sale.value
        lost[:, columns] = sale.exit
    owed = np.zeros(count)
    for deal, stops in zip(deals, paths.stops[: len(deals)], strict=True):
        owed += deal.quantity * _paid(deal, stops, paths.spot[deal.maturity], carry)
    return Sample(None, value, lost, owed / setting.size)


def _run(setting: BookSetting, count: int, seed: int) -> Paths:
    """With the stops of each deal, and then of each sub-portfolio."""
    model = setting.market.dynamics(setting.state)
    lookouts = []
    for contract in (*setting.book.deals, *(sub.contract for sub in setting.subs)):
        times = counted_times(setting.listed, contract, setting.market.date)
        lookouts.append(Lookout(contract, times if contract.can_be_hit else np.empty(0)))
    dates = np.union1d(setting.listed.maturity, setting.book.maturities)
    grid = grid_for(model, lookouts, dates, model.default_steps(dates[-1]))
    return run_past_barriers(model, lookouts, dates, grid, count, seed)


def _settled(setting: BookSetting, paths: Paths) -> Array:
    """What each weight pays if it is held to its expiry."""
    listed, carry = setting.listed, setting.net.carry
    each = (
        listed.payoffs(paths.spot[expiry], expiry) * carry.discount(0.0, expiry)
        for expiry in np.unique(listed.maturity).tolist()
    )
    return np.asarray(sum(each))[:, setting.contract]


def _paid(deal: Deal, stops: Stops, final: Array, carry: Carry) -> Array:
    at_the_hit = stops.hit * deal.if_hit.cash * carry.discount(0.0, stops.time)
    at_maturity = np.where(stops.hit, deal.if_hit.payoff(final), deal.if_unhit.payoff(final))
    return at_the_hit + at_maturity * carry.discount(0.0, deal.maturity)
