"""From a hedge to a list of orders."""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from superhedge.analysis.portfolio import HedgeLike, as_frame
from superhedge.analysis.verification import Verification, verify
from superhedge.cases.case import Case, CaseLike, load_case
from superhedge.desk.holding import Holding, holding
from superhedge.files import to_csv, write_file
from superhedge.hedging.mispricing import mispricing
from superhedge.solving.result import Result
from superhedge.solving.solve import solve

ORDER = ("symbol", "side", "quantity", "type", "expiry", "strike", "price", "amount")


@dataclass(frozen=True)
class Trades:
    """Amounts are for the whole deal, and positive when paid.

    `orders` has the options and a row of cash. `hedge` is the same portfolio per barrier option,
    for `verify`. `rounded` is its check before `cash_to_cover`, the face amount which that check
    asked for. `model_free` says whether the orders are those of the model-free hedge.
    `unrounded_cost` and `model_free_cost` allow any number of legs and parts of a contract.
    `slack_bound` is per option, and bounds the slack of the orders from below.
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
    legs: int = 0
    model_free: bool = False
    model_free_cost: float | None = None
    slack_bound: float | None = None
    certified: bool = False

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write trades.csv and rounded-hedge.csv."""
        for name, table in (("trades.csv", self.orders), ("rounded-hedge.csv", self.hedge)):
            text = to_csv(list(table.columns), table.itertuples(index=False))
            write_file(Path(folder, name), text, replace=force)


def deal_size(case: Case) -> float:
    """Barrier options on one unit of the underlying each."""
    if units := case.tables.trade.size(case.tables.market.spot):
        return units
    raise case.origin.error("trade.notional", "is missing; set it, or pass --notional")


def trades(
    case: CaseLike,
    hedge: "HedgeLike | None" = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    certify: bool = True,
) -> Trades:
    """Orders in whole contracts, at the size under [trade]. Amounts are for the whole deal.

    Args:
        case, overrides: As for `load_case`.
        hedge: A portfolio, as for `verify`. By default the case is solved.
        certify: Whether to bound the slack of the orders, as `verify` can.
    """
    loaded = load_case(case, overrides)
    units, multiplier = deal_size(loaded), loaded.tables.trade.multiplier
    hedge = solve(loaded) if hedge is None else hedge
    held = holding(loaded, hedge, certify)
    setting, orders = held.setting, _orders(held, units, multiplier)
    warnings = [
        *loaded.warnings,
        *held.warnings,
        *mispricing(setting, held.weights, held.cost, loaded.tables.solve.tolerance),
    ]
    if not isinstance(hedge, Result) and not (before := verify(loaded, hedge)).holds:
        warnings.append(
            f"the portfolio was no hedge before rounding: its worst slack is "
            f"{before.worst_slack:.6g} per option. The orders cover that too"
        )
    unrounded = held.cost if held.unrounded_cost is None else held.unrounded_cost
    if setting.side * (held.cost - unrounded) > 0.2 * abs(unrounded) + held.check.tolerance:
        why = "the deal too small" + ", or trade.max_legs" * bool(loaded.tables.trade.max_legs)
        warnings.append(f"the orders are over a fifth worse than the unrounded hedge; is {why}?")
    if (orders["symbol"] == "").any():
        warnings.append("some instruments have no symbol; give their table a `symbol` column")
    if not setting.instruments.quoted:
        warnings.append("the prices are the model's, not quotes")
    if certify and held.slack_bound is None:
        warnings.append(f"the orders passed a search, but are {held.check.evidence}")
    paid = setting.side * units
    return Trades(
        orders=orders,
        hedge=as_frame(setting, held.weights, held.model_free),
        units=units,
        multiplier=multiplier,
        unrounded_cost=paid * unrounded + 0.0,
        cash_to_cover=round(abs(held.cover) * units, 2),
        cost=float(orders["amount"].sum()),
        rounded=held.check,
        warnings=warnings,
        slack_bound=held.slack_bound,
        certified=held.slack_bound is not None,
        legs=held.legs,
        model_free=held.model_free,
        model_free_cost=None if held.model_free_cost is None else paid * held.model_free_cost,
    )


def _orders(held: Holding, units: float, multiplier: float) -> pd.DataFrame:
    """The holder of a sub-hedged option sells the portfolio, so its orders are reversed."""
    setting, rows = held.setting, list[tuple[Any, ...]]()
    listed, today = setting.instruments, setting.market.date
    prices = setting.trade_prices(held.weights).tolist()
    for i in np.flatnonzero(held.weights):
        years, bought = float(listed.maturity[i]), setting.side * float(held.weights[i]) * units
        expiry = str(today + datetime.timedelta(round(365 * years))) if today else years
        if listed.is_option[i]:
            count = round(bought / multiplier)
            order = (str(listed.symbol[i]), "buy" if bought > 0 else "sell", abs(count))
            terms = (str(listed.type[i]), expiry, float(listed.strike[i]))
            rows.append((*order, *terms, prices[i], round(count * multiplier * prices[i], 8)))
        else:
            cash = ("CASH", "deposit" if bought > 0 else "borrow", round(abs(bought), 2))
            rows.append((*cash, "cash", expiry, math.nan, prices[i], round(bought * prices[i], 2)))
    return pd.DataFrame(rows, columns=list(ORDER), dtype=object).astype(
        dict.fromkeys(("strike", "price", "amount"), float)
    )
