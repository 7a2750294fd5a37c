"""Daily currency sheets: volatility by date, tenor and delta."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.market.chain import CONTRACT, Chain
from superhedge.market.chains.sheets.reader import Sheets
from superhedge.market.currency.sheet import CurrencySheet
from superhedge.market.history.base import Day, History, Marks
from superhedge.market.history.smiles import HalfSpread, Underlying


class DailySheets(History):
    is_listed = False

    def __init__(self, sheets: Sheets, spread: HalfSpread) -> None:
        if None in sheets.rows:
            advice = sheets.reading.options.column_advice("date")
            sheets.reading.missing.append(f"no column gives the quote date; {advice}")
        sheets.reading.stop_if_missing()
        super().__init__(sheets.table.path, filter(None, sheets.rows))
        self._sheets, self._spread = sheets, spread
        self._sheet = functools.lru_cache(64)(self._read)

    def spot(self, day: Day) -> float:
        self._require(day)
        if np.isnan(spot := float(self._sheets.rows[day]["spot"].iloc[0])):
            raise InputError(f"{self.path}: has no spot on {day}")
        return spot

    def chain(self, day: Day, strikes: Sequence[float] = ()) -> Chain:
        """The pillars, and `strikes` at every tenor, as prices."""
        own = self._sheet(day).pillars().quotes[CONTRACT]
        axes = [own["maturity"].unique(), ["call", "put"], strikes]
        more = pd.MultiIndex.from_product(axes, names=CONTRACT).to_frame(index=False)
        return self._sheet(day).priced(pd.concat([own, more]) if len(more) else own)

    def _read(self, day: Day) -> CurrencySheet:
        self._require(day)
        sheet = self._sheets.sheet(day)
        if self._spread == HalfSpread():
            return sheet
        # With a least spread, nothing is traded at mid.
        warnings = self._sheets.reading.warnings
        return replace(sheet, narrowest=self._spread.of, about=sheet.about | {"warnings": warnings})

    def _underlying(self, day: Day) -> Underlying:
        return Underlying(self.spot(day), self._sheet(day).carry)

    def _quote(self, day: Day, kind: Array, years: Array, strike: Array, series: Array) -> Marks:
        return *self._sheet(day).prices(kind == "call", years, strike), np.zeros(len(kind), bool)
