"""The model-free hedge of a book: nothing is sold, and each expiry pays whatever can be due."""

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Claim
from superhedge.exchange.problem.problem import FiniteRows
from superhedge.hedging.book.expiries import State, rows_of
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.model_free import cheapest_cover
from superhedge.hedging.setting import FAR


def model_free_weights(setting: BookSetting) -> Array | None:
    """For each listed contract. None if a deal matures between expiries, or there is no hedge."""
    if any(sub.outlives for sub in setting.subs):
        return None
    listed, rise, found = setting.listed, FAR * setting.market.spot, []
    for state in setting.states():
        if state.expiry in setting.book.maturities:
            due = Claim.total([(1.0, setting.due_in(state)), (1.0, _rebates(setting, state))])
            found.append(rows_of(state, due, listed, rise, setting.side))
    rows = FiniteRows(*map(np.concatenate, zip(*(vars(x).values() for x in found), strict=True)))
    is_early = ~np.isin(listed.maturity, setting.book.maturities)
    return cheapest_cover(setting.net, rows, is_early)


def _rebates(setting: BookSetting, state: State) -> Claim:
    """Each is financed until its deal's maturity, from whichever time of the hit is worst."""
    discounts, total = np.array(setting.net.carry.discounts_to(state.expiry)), 0.0
    for k in state.sold:
        claim = setting.subs[k].rebates.get(state.expiry, Claim())
        total += claim.bond + setting.side * (setting.side * claim.cash / discounts).max()
    return Claim(bond=total)
