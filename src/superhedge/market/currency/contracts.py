"""Which of the contracts that a dealer would quote are worth offering to a hedge."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from superhedge.contracts.claims import Barrier
from superhedge.market.chain import CONTRACT, Dealer

# Past the barrier, in standard deviations of spot up to the deal's maturity.
AT_MATURITY = (-0.5, -0.25, 0.125, 0.25, 0.5, 1.0)
EARLIER = (0.125, 0.25, 0.5)
MOST_TENORS = 5
REACH = 4.0  # No one prices a strike more of its own tenor's deviations away.
SOONEST, APART = 6.5 / 365, 3.5 / 365  # from today, and from the deal's maturity


def for_deal(
    dealer: Dealer,
    maturity: float,
    strikes: Sequence[float],
    barriers: Sequence[Barrier],
    types: Sequence[str],
) -> pd.DataFrame:
    """The deal's own levels, steps from each barrier, and the same past it at earlier tenors."""
    deviation = float(dealer.deviation(np.array([maturity]))[0])
    forwards = dealer.pillars().quotes.groupby("maturity")["forward"].first()
    forwards = forwards[(forwards.index > SOONEST) & (forwards.index < maturity - APART)]
    times = forwards.index.to_numpy(float)
    levels = [*strikes, *(barrier.level for barrier in barriers)]
    rows = [(maturity, kind, level) for kind in types for level in levels]
    for barrier in barriers:
        is_near = abs(np.log(barrier.level / forwards.to_numpy())) < REACH * dealer.deviation(times)
        tenors = times[is_near][-MOST_TENORS:]
        tick = 0.05 * deviation * barrier.level
        digits = -math.floor(math.log10(tick))  # so that a ticket has a round strike
        for years, steps in [(maturity, AT_MATURITY), *((t, EARLIER) for t in tenors)]:
            stepped = barrier.level * np.exp(barrier.outward * deviation * np.array(steps))
            own = [x for x in stepped.round(digits) if min(abs(x - np.array(levels))) > tick]
            rows += [(years, barrier.type, strike) for strike in (barrier.level, *own)]
    return pd.DataFrame(rows, columns=CONTRACT)
