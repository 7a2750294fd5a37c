"""Today's Greeks of a hedge, of the barrier option, and of the two together.

`vega` moves only today's volatility sqrt(v), which fades with mean reversion. `parallel_vega` moves
every implied volatility. Both are per 1.00, and theta is per year.
"""

from dataclasses import replace

import numpy as np

from superhedge.analysis.parallel import black_vega, parallel_vega
from superhedge.arrays import Array
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.setting import Setting
from superhedge.pricing.barrier.greeks import barrier_greeks, steady_rate
from superhedge.pricing.carry import Carried
from superhedge.pricing.heston import Vanillas

NAMES = ("delta", "gamma", "vega", "parallel_vega", "theta")
SPREAD = 1e-3  # for a jump in a payoff, as a share of its spot; a narrower one makes gamma noisy
Greeks = dict[str, float]


def of_legs(setting: Setting, amounts: Array) -> Greeks:
    """`amounts` are units of each of the setting's instruments."""
    if not amounts.any():
        return dict.fromkeys(NAMES, 0.0)
    held = replace(setting, instruments=setting.instruments[amounts != 0])
    each = held.greeks | {"parallel_vega": _black_vegas(held), "theta": _steady_thetas(held)}
    return {name: float(amounts[amounts != 0] @ each[name]) + 0.0 for name in NAMES}


def of_option(setting: Setting, units: float) -> Greeks:
    """As its holder sees it, before a hit, and under Heston's model."""
    option = setting.option
    if not option.can_be_hit:
        return _of_payoff(setting, units)
    model = setting.market.dynamics(setting.state)
    times = option.observations(setting.market.date)
    each = barrier_greeks(option, model, times)
    each["parallel_vega"] = parallel_vega(option, model, times)
    return {name: float(units * each[name]) for name in NAMES}


def _of_payoff(setting: Setting, units: float) -> Greeks:
    """Those of the options, shares and bonds that pay the same."""
    maturity = setting.option.maturity
    replica = setting.option.if_unhit.as_options(SPREAD)
    types = [*np.where(replica.is_call, "call", "put"), "forward", "cash"]
    legs = Instruments.of(types, maturity, [*replica.strikes, 0.0, 0.0])
    sizes = np.append(replica.sizes, [replica.shares, replica.bonds])
    return of_legs(replace(setting, instruments=legs), units * sizes)


def netted(hedge: Greeks, option: Greeks, side: int) -> dict[str, Greeks]:
    """The desk has sold the option of a super-hedge, and bought that of a sub-hedge."""
    net = {name: hedge[name] - side * option[name] for name in NAMES}
    return {"hedge": hedge, "option": option, "net": net}


def _black_vegas(setting: Setting) -> Array:
    """At the volatilities that the model's prices imply. Cash and a forward have none."""
    carry = setting.carry
    is_option = setting.instruments.is_option & (setting.instruments.strike > 0)
    held = setting.instruments[is_option]
    vegas = np.zeros(len(is_option))
    if not len(held):
        return vegas
    forward = setting.market.spot * np.exp(carry.drift(0, held.maturity))
    # A call and a put share their vega, and the one out of the money keeps more digits.
    options = Carried(carry, Vanillas(held.maturity, held.strike, held.strike >= forward))
    prices = options.prices(setting.pricer, setting.today)[0]
    size = forward * carry.discount(0, held.maturity)
    vegas[is_option] = size * black_vega(held.strike / forward, held.maturity, prices / size)
    return vegas


def _steady_thetas(setting: Setting) -> Array:
    """The rates enter theta as r V - (r - q) S delta, so their first values can be replaced."""
    market = setting.market
    carry = setting.carry
    rate = steady_rate(market.rate) - carry.rate.forward(0)
    dividend = steady_rate(market.dividend) - carry.dividend.forward(0)
    drift = (rate - dividend) * market.spot * setting.greeks["delta"]
    return setting.greeks["theta"] + rate * setting.model_prices - drift
