"""A few options for some deals. A book's master grows with the options times the barriers."""

from collections.abc import Sequence

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.deal import Option
from superhedge.hedging.instruments import Instruments

FIRST_BAND = 0.002  # in the logarithm of the strike
GROWTH = 1.5  # of each band's width over the last, away from a level
WIDENING = 1.15  # of all bands, while there are too many
EARLY = 3.0  # times wider are the bands of an expiry at which none of the deals matures


def shortlist(listed: Instruments, deals: Sequence[Option], most: int) -> Mask:
    """About that many options, the most open interest in each band of strikes, and all the cash.

    They are those that could hedge one of the deals alone. Bands widen away from the strikes and
    barriers, whose own options are always among them, as are those that are held.
    """
    distance = np.full(len(listed), np.inf)
    level = np.zeros(len(listed))
    is_final = np.zeros(len(listed), bool)
    for deal in deals:
        later = listed.is_option & (listed.maturity >= deal.maturity)
        last = listed.maturity[later].min(initial=np.inf)
        is_useful = np.isin(listed.type, deal.useful_types) & listed.may_hedge(deal)
        is_useful &= listed.maturity <= last
        is_final |= is_useful & (listed.maturity == last)
        for one in deal.levels:
            apart = np.log(listed.strike.clip(1e-300) / one)
            is_nearer = is_useful & (abs(apart) < abs(distance))
            distance[is_nearer], level[is_nearer] = apart[is_nearer], one
    rows = np.flatnonzero(np.isfinite(distance))
    steps = distance[rows].round(9) / np.where(is_final[rows], 1.0, EARLY)
    kept, width = rows, FIRST_BAND
    while len(kept) > most and width < 1:
        kept = _best_of_each_band(listed, rows, level[rows], steps / width)
        width *= WIDENING
    is_held = np.isfinite(distance) & (listed.held != 0)
    return np.isin(np.arange(len(listed)), kept) | is_held | ~listed.is_option


def _best_of_each_band(listed: Instruments, rows: Array, level: Array, steps: Array) -> Array:
    band = np.sign(steps) * np.ceil(np.log1p((GROWTH - 1) * abs(steps)) / np.log(GROWTH))
    order = np.lexsort((abs(steps), -np.nan_to_num(listed.open_interest[rows])))
    keys = np.column_stack([listed.type[rows] == "call", listed.maturity[rows], level, band])
    return rows[order[np.unique(keys[order], axis=0, return_index=True)[1]]]
