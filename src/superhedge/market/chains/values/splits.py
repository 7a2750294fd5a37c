"""Contracts left from before a split, which are priced for another level of the underlying."""

import numpy as np
import pandas as pd

from superhedge.market.chain import CONTRACT
from superhedge.market.chains.reading import Reading
from superhedge.market.chains.values import evidence

_LEAST_SPLIT = 1.4  # a little under three for two
_ONE_LEVEL = 1.15  # what carry and spreads leave of the differences between the strikes' levels


def keep_one_level(frame: pd.DataFrame, spot: float | None, reading: Reading) -> pd.DataFrame:
    """Pass prices, sorted by contract. The spot tells which contracts are today's."""
    typed = frame.loc[(frame["type"] != "") & (frame["bid"] > 0), [*CONTRACT, "bid", "ask"]]
    upper = []
    for maturity in _broken(typed):
        rows = typed[typed["maturity"] == maturity].drop_duplicates(CONTRACT)
        strikes = _by_parity(rows) or _by_gap(rows)
        upper.append((frame["maturity"] == maturity) & frame["strike"].isin(strikes))
    if not upper or not (is_upper := pd.concat(upper, axis=1).any(axis=1)).any():
        return frame
    is_lower = frame["maturity"].isin(frame["maturity"][is_upper]) & ~is_upper
    sets = [frame[is_upper], frame[is_lower]]
    if spot:
        sets.sort(key=lambda rows: -abs(np.log(rows["strike"].median() / spot)))
    old, new = (f"{rows['strike'].min():g} to {rows['strike'].max():g}" for rows in sets)
    first = reading.table.place(sets[0]["line"].min())
    cause = (
        f"the strikes {old} (from {first}) are priced for another level of "
        f"the underlying than {new}, as are contracts left from before a split"
    )
    if not spot:
        advice = reading.options.advice("spot", "PRICE")
        reading.stop_if_missing(f"{cause}; to keep those around today's price, {advice}")
    reading.warn(f"{cause}; they are dropped")
    return reading.drop(frame, pd.Series(frame.index.isin(sets[0].index), frame.index), "split")


def _broken(frame: pd.DataFrame) -> list[float]:
    """The maturities where a price jumps the wrong way from one strike to the next."""
    years, strike, bid, ask = frame[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
    is_call = (frame["type"] == "call").to_numpy()
    dear, cheap = np.where(is_call[1:], [bid[1:], ask[:-1]], [bid[:-1], ask[1:]])
    is_next = (years[1:] == years[:-1]) & (is_call[1:] == is_call[:-1])
    return sorted(set(years[1:][is_next & (dear > 2 * cheap + 0.01 * strike[1:])]))


def _by_parity(rows: pd.DataFrame) -> list[float]:
    """The strikes of the higher level, if strike plus call less put takes just two."""
    both = evidence.pairs(rows)
    levels = (both["strike"] + (both["low"] + both["high"]) / 2).sort_values()
    if len(levels) < 4 or levels.iloc[0] <= 0:
        return []
    cut = int(np.diff(np.log(levels)).argmax()) + 1
    low, high = levels.iloc[:cut], levels.iloc[cut:]
    are_levels = all(len(x) > 1 and x.max() < _ONE_LEVEL * x.min() for x in (low, high))
    if not are_levels or high.min() < _LEAST_SPLIT * low.max():
        return []
    upper, lower = (both["strike"][x.index] for x in (high, low))
    beyond = rows["strike"][rows["strike"] > max(lower.max(), upper.min())]
    return [*upper, *beyond]


def _by_gap(rows: pd.DataFrame) -> list[float]:
    """The strikes above a wide gap, if prices jump at that gap and nowhere else."""
    strikes = np.unique(rows["strike"])
    cut = int(np.diff(np.log(strikes)).argmax()) + 1 if len(strikes) > 1 else 0
    if min(cut, len(strikes) - cut) < 2 or strikes[cut] < _LEAST_SPLIT * strikes[cut - 1]:
        return []
    is_upper = rows["strike"] >= strikes[cut]
    return [] if _broken(rows[is_upper]) or _broken(rows[~is_upper]) else strikes[cut:].tolist()
