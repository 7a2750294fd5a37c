"""From a hedge to a list of orders in whole contracts, checked again after rounding."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.files import to_csv, write_file
from superhedge.hedging.rounding import whole_contracts
from superhedge.hedging.setting import Setting
from superhedge.workflow.case import Case, CaseLike, load_case
from superhedge.workflow.orchestrator import solve
from superhedge.workflow.portfolio import HedgeLike, load_portfolio
from superhedge.workflow.result import Result
from superhedge.workflow.verifying import Verification, verify

ORDER = ("symbol", "side", "quantity", "type", "expiry", "strike", "price", "amount")


@dataclass(frozen=True)
class Trades:
    """Amounts are for the whole deal, and positive when paid.

    `orders` has the options and one row of cash, which includes `cash_to_cover`, the face amount
    that rounding makes necessary. `hedge` is the same portfolio per barrier option, for `verify`.
    `rounded` is the check of the rounded portfolio before that cash.
    """

    orders: pd.DataFrame
    hedge: pd.DataFrame
    units: float
    multiplier: float
    unrounded_cost: float
    cash_to_cover: float
    cost: float
    rounded: Verification
    warnings: list[str]

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write trades.csv and rounded-hedge.csv."""
        for name, table in (("trades.csv", self.orders), ("rounded-hedge.csv", self.hedge)):
            text = to_csv(list(table.columns), table.itertuples(index=False))
            write_file(Path(folder, name), text, replace=force)


def deal_size(case: Case) -> tuple[float, float]:
    """Barrier options on one unit of the underlying each, and units in one listed contract."""
    trade = case.tables.trade
    if trade.notional is None and trade.units is None:
        raise case.origin.error("trade.notional", "is missing; set it, or pass --notional")
    return trade.units or (trade.notional or 0) / case.tables.market.spot, trade.multiplier


def trades(
    case: CaseLike, hedge: "HedgeLike | None" = None, *, overrides: Mapping[str, Any] | None = None
) -> Trades:
    """The orders for `hedge`, or else for the case's optimal hedge, at the size under [trade]."""
    loaded = load_case(case, overrides)
    units, multiplier = deal_size(loaded)
    if hedge is None:
        hedge = solve(loaded)
    if isinstance(hedge, Result) and hedge.status != "optimal":
        raise InputError(f"there is no hedge to trade: {hedge.status}: {hedge.message}")
    given = load_portfolio(loaded, hedge)
    setting = given.setting.with_cash()
    exact = pd.Series(given.weights).reindex(range(len(setting.instruments)), fill_value=0.0)
    contracts = whole_contracts(setting, exact.to_numpy() * units / multiplier)
    if exact[:-1].any() and not contracts[:-1].any():
        cause = f"{units:.6g} options are too few for one contract of {multiplier:g} units"
        raise loaded.origin.error("trade", cause)
    weights = contracts * multiplier / units
    check = verify(loaded, _frame(setting, weights))
    if check.cash is None or check.status == "unsettled":
        raise InputError("no known amount of cash makes this portfolio a hedge; run verify on it")
    cover = 0.0 if check.holds else setting.side * math.ceil(abs(check.cash) * units * 100) / 100
    weights[-1] += cover / units
    contracts[-1] = weights[-1] * units
    orders = _orders(setting, contracts, multiplier)
    warnings = [*loaded.warnings, *given.warnings]
    unrounded = setting.side * units * setting.cost(exact.to_numpy())
    if cover and not isinstance(hedge, Result):
        before = verify(loaded, _frame(setting, exact.to_numpy()))
        if not before.holds:
            warnings.append(
                f"the portfolio was no hedge before rounding: its worst slack is "
                f"{before.worst_slack:.6g} per option. The cash covers that too"
            )
    if abs(cover) > 0.1 * abs(unrounded):
        warnings.append("the covering cash is over a tenth of the cost; is the deal too small?")
    if (orders["symbol"] == "").any():
        warnings.append("some instruments have no symbol; give their table a `symbol` column")
    if pd.isna(setting.instruments.ask[:-1]).any():
        warnings.append("the prices are the model's, not quotes")
    return Trades(
        orders=orders,
        hedge=_frame(setting, weights),
        units=units,
        multiplier=multiplier,
        unrounded_cost=unrounded + 0.0,
        cash_to_cover=abs(cover),
        cost=float(orders["amount"].sum()),
        rounded=check,
        warnings=warnings,
    )


def _frame(setting: Setting, weights: Array) -> pd.DataFrame:
    held = setting.instruments
    columns = {"type": held.type, "maturity": held.maturity, "strike": held.strike}
    return pd.DataFrame(columns | {"weight": weights})


def _orders(setting: Setting, contracts: Array, multiplier: float) -> pd.DataFrame:
    """The holder of a sub-hedged option sells the portfolio, so its orders are reversed."""
    held, today, rows = setting.instruments, setting.market.date, []
    prices = setting.trade_prices(contracts).tolist()
    for i, bought in enumerate((setting.side * contracts).tolist()):
        years = float(held.maturity[i])
        expiry = str(today + datetime.timedelta(round(365 * years))) if today else years
        if bought and held.is_option[i]:
            order = (str(held.symbol[i]), "buy" if bought > 0 else "sell", round(abs(bought)))
            terms = (str(held.type[i]), expiry, float(held.strike[i]))
            rows.append((*order, *terms, prices[i], round(bought * multiplier * prices[i], 8)))
        elif abs(bought) >= 0.005:
            order = ("CASH", "deposit" if bought > 0 else "borrow", round(abs(bought), 2))
            rows.append((*order, "cash", expiry, math.nan, prices[i], round(bought * prices[i], 2)))
    return pd.DataFrame(rows, columns=list(ORDER), dtype=object).astype(
        dict.fromkeys(("strike", "price", "amount"), float)
    )
