"""Listed contracts, day by day. The chain reader reads each day as it would a file of its own."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.market import rows
from superhedge.market.chain import Chain, ChainOptions
from superhedge.market.history.days import Day, History, Marks
from superhedge.market.history.smiles import Carry, HalfSpread, Smiles
from superhedge.market.layout import Findings, open_table, recognise
from superhedge.market.reading import read
from superhedge.market.symbols import share_underlying

_CONTRACT = ["type", "expiry", "strike"]


class Listed(History):
    """`source` gives what the reader opens for a day. `spots` has None where none is stated."""

    is_listed = True

    def __init__(
        self,
        path: Path,
        source: Callable[[Day], Path],
        spots: Mapping[Day, float | None],
        options: ChainOptions,
        spread: HalfSpread,
        rate: float | None,
    ) -> None:
        super().__init__(path, spots)
        self._source, self._spots = source, dict(spots)
        self._options, self._spread, self._rate = options, spread, rate
        self._chain = functools.lru_cache(64)(self._read)

    def spot(self, day: Day) -> float:
        if not (spot := self._spots.get(day)):
            spot = self._spots[day] = self._chain(day, None).spot or self._carry(day).spot
        return spot

    def chain(self, day: Day, strikes: Sequence[float] = ()) -> Chain:
        return self._widened(day, self._chain(day, None))

    def _read(self, day: Day, root: str | None) -> Chain:
        self._require(day)
        source = self._source(day)
        try:
            chain = read(source, replace(self._options, date=day, root=root or self._options.root))
        except InputError as fault:
            raise InputError(f"{fault} (on {day})") from None
        if chain.in_volatility:
            raise InputError(f"{source}: quotes volatilities by strike; a history needs prices")
        return replace(chain, path=Path(source))

    def _widened(self, day: Day, chain: Chain) -> Chain:
        """Closes have no spread, so that a stale one would pass for an arbitrage."""
        if self._spread == HalfSpread():
            return chain
        quotes = chain.quotes
        years, strike, bid, ask = quotes[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
        smiles = Smiles.implied_by(self._chain(day, None), self._carry(day))
        _, vega = smiles.price(quotes["type"].to_numpy() == "call", years, strike)
        more = np.maximum(self._spread.of(vega, self.spot(day)) - (ask - bid) / 2, 0.0)
        return replace(chain, quotes=quotes.assign(bid=np.maximum(bid - more, 0.0), ask=ask + more))

    def _carry(self, day: Day) -> Carry:
        return Carry.implied_by(self._chain(day, None), self._rate)

    def _quote(
        self, day: Day, kind: Array, years: Array, strike: Array, bought: Day | None
    ) -> Marks:
        expiry = [Day.fromordinal(day.toordinal() + round(365 * t)) for t in years]
        legs = pd.DataFrame({"type": kind, "expiry": expiry, "strike": strike})
        series = self._series(bought, legs) if bought else np.full(len(legs), "")
        listed = {"", *self._roots(day)} if series.any() else {""}
        bid, ask = np.full((2, len(legs)), np.nan)
        for root in listed.intersection(series):
            quotes = self._widened(day, self._chain(day, root or None)).quotes
            own = series == root
            bid[own], ask[own] = _look_up(legs[own], quotes)[["bid", "ask"]].to_numpy(float).T
        if (marked := np.isnan(ask)).any():
            smiles = Smiles.implied_by(self._chain(day, None), self._carry(day))
            mid, _ = smiles.price(kind[marked] == "call", years[marked], strike[marked])
            half = _half_spreads(
                self.chain(day).quotes, kind[marked], years[marked], strike[marked]
            )
            bid[marked], ask[marked] = np.maximum(mid - half, 0.0), mid + half
        return bid, ask, marked

    def _series(self, day: Day, legs: pd.DataFrame) -> Array:
        lines = _look_up(legs, self._chain(day, None).quotes)["line"]
        return lines.map(self._roots(day)).fillna("").to_numpy(object)

    def _roots(self, day: Day) -> pd.Series:
        """The series on each line, such as SPX or SPXW."""
        table, findings = open_table(self._source(day), self._options), Findings()
        layout = recognise(table, self._options, findings)
        roots = rows.extract(table, layout, self._options, findings).groupby("line")["root"].first()
        return roots if share_underlying(list(set(roots))) else roots[:0]


def _look_up(legs: pd.DataFrame, quotes: pd.DataFrame) -> pd.DataFrame:
    legs, quotes = (x.assign(strike=x["strike"].round(8)) for x in (legs, quotes))
    return legs.merge(quotes.drop_duplicates(_CONTRACT), "left", _CONTRACT)


def _half_spreads(quotes: pd.DataFrame, kind: Array, years: Array, strike: Array) -> Array:
    """Those of the neighbours in strike, in the nearest expiry that has the type."""
    halves = []
    for own, t, k in zip(kind, years, strike, strict=True):
        distance = abs(quotes["maturity"] - t) + 1000 * (quotes["type"] != own)
        near = quotes[distance == distance.min()].sort_values("strike")
        halves.append(np.interp(k, near["strike"], (near["ask"] - near["bid"]) / 2))
    return np.array(halves)
