"""A change of weights as the rows of trades.csv."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.cases.portfolios.positions import Position
from superhedge.cases.schema import Trade
from superhedge.contracts.claims import payoff
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.setting import Setting
from superhedge.market import black

ORDER = ("symbol", "side", "quantity", "type", "expiry", "strike", "price", "amount", "fee")
COSTLY = 0.25  # of the hedge's cost
LARGE = 0.1  # of an option's open interest


def order_table(
    setting: Setting,
    weights: Array,
    trade: Trade,
    units: float,
    before: Position | None,
    prices: Array | None = None,
) -> pd.DataFrame:
    """The holder of a sub-hedged option sells the portfolio, so its orders are reversed."""
    prices = setting.trade_prices(weights) if prices is None else prices
    traded, today, size = weights != setting.held, setting.market.date, float(trade.multiplier)
    legs, rows = setting.instruments[traded], list[tuple[Any, ...]]()
    bought = setting.side * units * (weights - setting.held)[traded]
    for i, price in enumerate(prices[traded].tolist()):
        years, count = float(legs.maturity[i]), round(bought[i] / size)
        expiry = str(today + datetime.timedelta(round(365 * years))) if today else years
        if legs.is_cash[i]:
            cash = (
                "CASH",
                "deposit" if bought[i] > 0 else "borrow",
                round(abs(float(bought[i])), 2),
            )
            rows.append((*cash, "cash", expiry, math.nan, price, round(bought[i] * price, 2), 0.0))
        else:
            order = (str(legs.symbol[i]), "buy" if count > 0 else "sell", abs(count))
            terms, fee = (str(legs.type[i]), expiry, legs.strike[i]), abs(count) * trade.fee
            rows.append((*order, *terms, price, round(count * size * price + fee, 8), fee))
    orders = pd.DataFrame(rows, columns=list(ORDER), dtype=object)
    orders = orders.astype(dict.fromkeys(ORDER[5:], float))
    if not np.isnan(setting.instruments.coin_price).all():
        orders["price_in_coin"] = (orders["price"] / legs.coin_price).round(12)
    orders = orders.assign(series=legs.series, open_interest=legs.open_interest)
    if trade.over_the_counter:
        notional = np.where(legs.is_cash, np.nan, orders["quantity"].to_numpy(float) * size)
        volatility = _volatility(setting, legs, orders["price"].to_numpy())
        orders = orders.assign(notional=notional, volatility=volatility.round(8))
    if before is not None:
        # The weight of cash also stands for what a forward's old strike differs by.
        contracts = setting.side * units * legs.held / size
        faces = before.cash(today) if setting.instruments.is_cash.sum() == 1 else contracts * size
        orders["held_before"] = np.where(legs.is_cash, faces, contracts).round(2) + 0.0
    return orders


def _volatility(setting: Setting, legs: Instruments, prices: Array) -> Array:
    """Black's, or NaN for what has no time value."""
    years, strike = legs.maturity, np.where(legs.is_option, legs.strike, np.nan)
    forward = setting.market.spot * np.exp(setting.carry.drift(0, years))
    inside = payoff(legs.type == "call", strike, forward)
    time_value = prices / setting.carry.discount(0, years) - inside
    return black.implied(strike / forward, time_value / forward) / np.sqrt(years)


def costly_exit(setting: Setting, weights: Array) -> list[str]:
    """A warning where the spreads of an unwind are large, and the hedge does not allow for them."""
    (bid, ask), cost = setting.quotes, abs(setting.cost(weights))
    lost = float(abs(weights) @ ((ask - bid) / 2 + setting.fees))
    if setting.exit_cost or lost <= max(COSTLY * cost, 1e-4 * setting.market.spot):
        return []
    return [
        f"to sell out at today's spreads would cost {lost:.3g} per option, where the hedge costs "
        f"{cost:.3g}, and the hedge allows for only a part of that. Set hedge.exit_spread = true, "
        "or limit trade.max_gross"
    ]


def large_orders(orders: pd.DataFrame) -> list[str]:
    """A warning if some may not be filled at the quoted price."""
    large = orders[orders["quantity"] > LARGE * orders["open_interest"]].to_dict("records")
    named = "; ".join(
        f"the {x['expiry']} {x['strike']:.10g} {x['type']} "
        f"({x['quantity']:,} against {x['open_interest']:,.0f})"
        for x in large
    )
    text = (
        f"these orders are over {LARGE:.0%} of the open interest, and may not be filled at the "
        f"quoted price: {named}. trade.max_share sets a limit"
    )
    return [text] * bool(large)
