"""The value and the Greeks of what is left of a deal, under today's fit."""

from dataclasses import replace

from superhedge.analysis import greeks
from superhedge.analysis.greeks import Greeks
from superhedge.contracts.deal import Option
from superhedge.hedging.setting import Setting
from superhedge.pricing.barrier.pde import barrier_price


def worth(left: Option | None, now: Setting) -> tuple[float, Greeks]:
    """For one option, as its holder sees it. Its times count from today."""
    if left is None:
        return 0.0, dict.fromkeys(greeks.NAMES, 0.0)
    model = now.market.dynamics(now.state)
    price = barrier_price(left, model, left.observations(now.market.date)).price
    return price, greeks.of_option(replace(now, option=left), 1.0)


def nominal(years: float) -> Option:
    """For a setting that only values instruments, which takes a maturity."""
    return Option(type="call", strike=1.0, maturity=years)
