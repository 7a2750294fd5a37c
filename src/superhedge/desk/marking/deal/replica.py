"""The calls, puts and cash that cover a payoff once it has knocked in."""

import numpy as np

from superhedge.contracts.listed import SAME_DAY
from superhedge.contracts.piecewise import Piecewise
from superhedge.desk.marking.today import Today

WIDTH = 0.01  # of a jump's spot; the call spread that covers it where no strikes are listed


def covering(today: Today, curve: Piecewise) -> list[tuple[str, float, float]]:
    """Each a type, a strike and a size. A sub-hedge's never pay more than the payoff."""
    ramps = [(1.0, _ramp(today, spot, size)) for spot, size in curve.jumps]
    smooth = Piecewise.total([(1.0, Piecewise(curve.start, curve.rate, curve.bends)), *ramps])
    first = min(smooth.kinks, default=today.fates[0].deal.levels[0])
    # A put takes the place of shares below the first kink.
    calls = {first: float(smooth.rates(np.array(first)))}
    calls |= {spot: size for spot, size in smooth.bends if spot > first}
    legs = [("cash", 0.0, float(smooth(np.array(first)))), ("put", first, -smooth.rate)]
    legs += [("call", spot, size) for spot, size in calls.items()]
    return [leg for leg in legs if abs(leg[2]) > 1e-9]


def _ramp(today: Today, spot: float, size: float) -> Piecewise:
    """Between the two nearest listed strikes on the jump's safe side."""
    quotes = today.chain.quotes
    is_due = abs(quotes["maturity"] - today.years(today.maturity)) <= SAME_DAY
    strikes = np.unique(quotes.loc[is_due & (quotes["type"] == "call"), "strike"])
    is_early = today.side * size > 0
    ends = strikes[strikes <= spot][-2:] if is_early else strikes[strikes >= spot][:2]
    if today.chain.dealer or len(ends) < 2:
        return Piecewise(jumps=((spot, size),)).ramped(WIDTH, today.side)
    low, high = ends.tolist()
    slope = size / (high - low)
    return Piecewise(bends=((low, slope), (high, -slope)))
