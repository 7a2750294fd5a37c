"""Listed contracts, day by day. The chain reader reads each day as it would a file of its own."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.market import forwards
from superhedge.market.chain import Chain, ChainOptions
from superhedge.market.chains.reader import read
from superhedge.market.chains.series import matching
from superhedge.market.history.base import Day, History, Marks
from superhedge.market.history.smiles import HalfSpread, Smiles, Underlying

HALF_DAY = 0.5 / 365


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
        self._as_read = functools.lru_cache(64)(self._read)

    def spot(self, day: Day) -> float:
        if not (spot := self._spots.get(day)):
            spot = self._spots[day] = self._as_read(day).spot or self._underlying(day).spot
        return spot

    def chain(self, day: Day, strikes: Sequence[float] = ()) -> Chain:
        chain = self._as_read(day)
        if self._spread == HalfSpread():
            return chain
        smiles = self._smiles(day)

        def widened(quotes: pd.DataFrame) -> pd.DataFrame:
            years, strike, bid, ask = quotes[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
            _, vega = smiles.price(quotes["type"].to_numpy() == "call", years, strike)
            more = np.maximum(self._spread.of(vega, self.spot(day)) - (ask - bid) / 2, 0.0)
            return quotes.assign(bid=np.maximum(bid - more, 0.0), ask=ask + more)

        series = {name: widened(quotes) for name, quotes in chain.series.items()}
        return replace(chain, quotes=widened(chain.quotes), series=series)

    def _read(self, day: Day) -> Chain:
        self._require(day)
        source = self._source(day)
        try:
            chain = read(source, replace(self._options, date=day))
        except InputError as fault:
            raise InputError(f"{fault} (on {day})") from None
        if chain.in_volatility:
            raise InputError(f"{source}: quotes volatilities by strike; a history needs prices")
        return replace(chain, path=Path(source))

    def _underlying(self, day: Day) -> Underlying:
        found = forwards.infer(self._as_read(day), rate=self._rate)
        return Underlying(found.market["spot"], found.carry)

    def _smiles(self, day: Day) -> Smiles:
        return Smiles.implied_by(self._as_read(day), self._underlying(day))

    def _quote(self, day: Day, kind: Array, years: Array, strike: Array, series: Array) -> Marks:
        chain = self.chain(day)
        bid, ask = np.full((2, len(kind)), np.nan)
        for row, name in enumerate(series):
            quotes = _of_series(chain, name)
            same = (quotes["type"] == kind[row]) & (abs(quotes["maturity"] - years[row]) < HALF_DAY)
            if len(found := quotes[same & np.isclose(quotes["strike"], strike[row], 1e-9, 0)]):
                bid[row], ask[row] = found[["bid", "ask"]].iloc[0]
        if (marked := np.isnan(ask)).any():
            terms = kind[marked], years[marked], strike[marked]
            bid[marked], ask[marked] = from_neighbours(chain, self._smiles(day), *terms)
        return bid, ask, marked


def from_neighbours(
    chain: Chain, smiles: Smiles, kind: Array, years: Array, strike: Array
) -> tuple[Array, Array]:
    """Bids and asks of options that have no quote."""
    mid, _ = smiles.price(kind == "call", years, strike)
    half = _half_spreads(chain.quotes, kind, years, strike)
    return np.maximum(mid - half, 0.0), mid + half


def _of_series(chain: Chain, name: str) -> pd.DataFrame:
    """A series is named by what sets it apart that day, so its name may gain or lose a word."""
    if not (name and chain.series):
        return chain.quotes
    names = matching(name, list(chain.series)) or [x for x in chain.series if matching(x, [name])]
    return chain.series[names[0]] if names else chain.quotes[:0]


def _half_spreads(quotes: pd.DataFrame, kind: Array, years: Array, strike: Array) -> Array:
    """Those of the neighbours in strike, in the nearest expiry that has the type."""
    halves = []
    for own, t, k in zip(kind, years, strike, strict=True):
        distance = abs(quotes["maturity"] - t) + 1000 * (quotes["type"] != own)
        near = quotes[distance == distance.min()].sort_values("strike")
        halves.append(np.interp(k, near["strike"], (near["ask"] - near["bid"]) / 2))
    return np.array(halves)
