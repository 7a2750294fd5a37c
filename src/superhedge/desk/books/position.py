"""A book's position.csv: what each barrier sells, and the rest."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superhedge.analysis.book_portfolio import BookPortfolio
from superhedge.cases.portfolios.positions import Position
from superhedge.cases.schema import Trade
from superhedge.desk.order_table import order_table


def position_after(
    before: Position, orders: pd.DataFrame, held: BookPortfolio, trade: Trade
) -> Position:
    """All is first the rest's. That then sells each sub-portfolio its legs, at today's prices."""
    setting, today = held.setting, held.setting.market.date
    position = before.netted().plus(orders, today, setting.size)
    listed = replace(setting.listed, held=np.zeros(len(setting.listed)))
    prices = setting.net.trade_prices(setting.netted(held.weights))
    new, free = replace(setting.net, instruments=listed), trade.model_copy(update={"fee": 0.0})
    for sub in setting.subs:
        own = setting.netted(held.weights * (setting.sold_at == sub.name))
        moved = order_table(new, own, free, setting.size, None, prices)
        position = position.moved(moved, sub.name)
    return replace(position, is_of_a_book=True)
