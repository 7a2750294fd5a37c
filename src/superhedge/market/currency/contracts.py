"""Which of the contracts that a dealer would quote are worth offering to a hedge."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from superhedge.contracts.claims import Barrier
from superhedge.contracts.deal import Option
from superhedge.market.chain import CONTRACT, Dealer

# Past the barrier, in standard deviations of spot up to the deal's maturity.
AT_MATURITY = (-0.5, -0.25, 0.125, 0.25, 0.5, 1.0)
EARLIER = (0.125, 0.25, 0.5)
AT_A_JUMP = (-0.08, 0.08)
MOST_TENORS = 5
REACH = 4.0  # No one prices a strike more of its own tenor's deviations away.
SOONEST, APART = 6.5 / 365, 3.5 / 365  # from today, and from the deal's maturity


def for_deal(dealer: Dealer, deal: Option) -> pd.DataFrame:
    """The deal's own levels, steps from each barrier and jump, and more at earlier tenors."""
    maturity, levels = deal.maturity, deal.levels
    deviation = float(dealer.deviation(np.array([maturity]))[0])
    types = deal.useful_types if deal.payoff else [x.type for x in deal.vanillas]
    rows = [(maturity, kind, level) for kind in types for level in levels]

    def around(barrier: Barrier, steps: Sequence[float]) -> list[float]:
        tick = 0.05 * deviation * barrier.level
        digits = -math.floor(math.log10(tick))  # so that a ticket has a round strike
        stepped = barrier.level * np.exp(barrier.outward * deviation * np.array(steps))
        return [x for x in stepped.round(digits) if min(abs(x - np.array(levels))) > tick]

    for barrier in deal.barriers:
        final = barrier.at(maturity)
        strikes = [*barrier.levels, *around(final, AT_MATURITY)]
        rows += [(maturity, barrier.type, strike) for strike in strikes]
        for years in _tenors(dealer, barrier, maturity):
            then = barrier.at(years)
            rows += [(years, then.type, strike) for strike in (then.level, *around(then, EARLIER))]
    for spot, _ in (*deal.if_hit.curve.jumps, *deal.if_unhit.curve.jumps):
        strikes = around(Barrier(spot, 1), AT_A_JUMP)
        rows += [(maturity, kind, strike) for kind in deal.useful_types for strike in strikes]
    return pd.DataFrame(rows, columns=CONTRACT)


def _tenors(dealer: Dealer, barrier: Barrier, maturity: float) -> list[float]:
    """The last of the sheet's from which the barrier is within reach, and its last steps."""
    forwards = dealer.pillars().quotes.groupby("maturity")["forward"].first()
    forwards = forwards[(forwards.index > SOONEST) & (forwards.index < maturity - APART)]
    times = forwards.index.to_numpy(float)
    distances = abs(np.log(barrier.level_at(times) / forwards.to_numpy()))
    tenors = times[distances < REACH * dealer.deviation(times)][-MOST_TENORS:].tolist()
    steps = [t for t, _ in barrier.steps if SOONEST < t < maturity - APART][-MOST_TENORS:]
    return [*steps, *(t for t in tenors if all(abs(t - step) > APART for step in steps))]
