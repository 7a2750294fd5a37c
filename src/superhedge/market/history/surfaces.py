"""Daily volatility surfaces: a row for each date and tenor, a column for each share of spot."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from superhedge.arrays import Array
from superhedge.files import Table, normalise
from superhedge.files.numbers import number_readings
from superhedge.files.text import shown
from superhedge.market.chain import COLUMNS, Chain, ChainOptions
from superhedge.market.chains.headers import senses
from superhedge.market.chains.reading import listing, refuse
from superhedge.market.history.base import Day, History, Marks
from superhedge.market.history.smiles import HalfSpread, Smiles, Underlying
from superhedge.pricing.carry import Carry, Curve

SAME_STRIKE = 1e-3  # a share of spot; a spread between closer strikes trades only rounding
MOST_VOLATILITY, MOST_RATE = 5.0, 0.25  # A higher typical value is in percent.


def is_surface(names: list[str]) -> bool:
    return sum(map(_is_number, names)) >= 3


def _is_number(name: str) -> bool:
    """A normalised header has no marks or signs: 8.0E-01 is "80e01"."""
    return bool(re.fullmatch(r"\d+(e\d+)?", name))


class Surfaces(History):
    is_listed = False

    def __init__(
        self, table: Table, options: ChainOptions, shares: Array | None, spread: HalfSpread
    ) -> None:
        self._grid, self._volatility = _volatilities(table)
        self._shares, self._spread = self._grid if shares is None else shares, spread
        self._days = dict(iter(_terms(table, options).groupby("date")))
        super().__init__(table.path, self._days)

    def spot(self, day: Day) -> float:
        self._require(day)
        return float(self._days[day]["spot"].iloc[0])

    def chain(self, day: Day, strikes: Sequence[float] = ()) -> Chain:
        spot, underlying, rows = self.spot(day), self._underlying(day), self._days[day]
        grid = [float(f"{share * spot:.10g}") for share in self._shares]
        grid = [x for x in grid if all(abs(x - own) > SAME_STRIKE * spot for own in strikes)]
        quotes = pd.MultiIndex.from_product(
            [rows["years"], ["call", "put"], sorted({*grid, *strikes})],
            names=["maturity", "type", "strike"],
        ).to_frame(index=False)
        years, kind, strike = (quotes[name].to_numpy() for name in quotes)
        bid, ask, _ = self._quote(day, kind, years, strike, "")
        quotes = quotes.assign(
            expiry=[day + datetime.timedelta(round(365 * t)) for t in years],
            bid=bid,
            ask=ask,
            open_interest=np.nan,
            forward=underlying.forward(years),
            rate=underlying.carry.rate.accrued(years) / years,
            line=np.interp(years, rows["years"], rows["line"]).astype(int),
        )
        quotes = quotes[ask > 0].reset_index(drop=True).reindex(columns=COLUMNS, fill_value="")
        return Chain(self.path, day, spot, quotes, False, {}, [], layout="a volatility surface")

    def _underlying(self, day: Day) -> Underlying:
        rate, dividend = (Curve(self._days[day][["years", x]]) for x in ("rate", "dividend"))
        return Underlying(self.spot(day), Carry(rate, dividend))

    def _quote(
        self, day: Day, kind: Array, years: Array, strike: Array, series: ArrayLike
    ) -> Marks:
        underlying, rows = self._underlying(day), self._volatility[self._days[day].index]
        smiles = {
            t: (underlying.spot * self._grid[row > 0], row[row > 0])
            for t, row in zip(self._days[day]["years"], rows, strict=True)
        }
        mid, vega = Smiles(underlying, smiles).price(kind == "call", years, strike)
        half = self._spread.of(vega, underlying.spot)
        return np.maximum(mid - half, 0.0), mid + half, np.zeros(len(mid), bool)


def _volatilities(table: Table) -> tuple[Array, Array]:
    """Rising shares of spot, and each row's volatilities at them; NaN where blank."""
    columns: dict[float, int] = {}
    for column in (i for i, name in enumerate(table.names) if _is_number(name)):
        share = min(filter(None, number_readings(table.header[column])), default=0.0)
        if share <= 0 or share in columns:
            raise table.error(None, "is no share of spot above zero, or is repeated", column)
        columns[share] = column
    shares, order = np.array(sorted(columns)), [columns[x] for x in sorted(columns)]
    shares = shares / 100 if shares[0] > 5 else shares
    if not shares[0] <= 1 <= shares[-1]:
        cause = "the headers of a surface must be shares of spot around 1, such as 0.9, 1.0, 1.1"
        raise table.error(None, cause)
    cells = np.column_stack([table.numbers(column, required=False) for column in order])
    for row in np.flatnonzero(np.isnan(cells).all(axis=1)).tolist():
        raise table.error(row, "has no volatility")
    cells = cells / 100 if np.nanmedian(cells) > MOST_VOLATILITY else cells
    for row, j in np.argwhere((cells <= 0) | (cells > MOST_VOLATILITY)).tolist():
        cause = f"{shown(table.texts(order[j])[row])} is no volatility above 0 and up to 500%"
        raise table.error(row, cause, order[j])
    return shares, cells


def _terms(table: Table, options: ChainOptions) -> pd.DataFrame:
    """Each row's date, spot, time and rates, sorted. The index is the table's row."""
    date, expiry, spot, rate = (
        _column(table, options, meaning) for meaning in ("date", "expiry", "spot", "rate")
    )
    terms = pd.DataFrame({"date": table.dates(date), "spot": table.numbers(spot)})
    spans = zip(terms["date"], table.dates(expiry), strict=True)
    terms = terms.assign(years=[(end - day).days / 365 for day, end in spans], line=table.lines)
    refuse(table, spot, terms["spot"] <= 0, "is not above zero")
    first = terms.groupby("date")["spot"].transform("first")
    refuse(table, spot, terms["spot"] != first, "differs from the spot in the day's first row")
    refuse(table, expiry, terms["years"] <= 0, "is not after the row's date")
    refuse(table, expiry, terms.duplicated(["date", "years"]), "is on this day's surface twice")
    rates = table.numbers(rate)
    unit = 100 if np.median(abs(rates)) > MOST_RATE else 1
    refuse(table, rate, abs(rates) >= unit, "is 100% a year or more")
    if _candidates(table, options, "forward") and not _candidates(table, options, "dividend"):
        forward = table.numbers(column := _column(table, options, "forward"))
        refuse(table, column, forward <= 0, "is not above zero")
        growth = np.log(forward / terms["spot"]) / terms["years"]
    else:
        dividend = table.numbers(column := _column(table, options, "dividend"))
        refuse(table, column, abs(dividend) >= unit, "is 100% a year or more")
        growth = (rates - dividend) / unit
    terms = terms.assign(rate=rates / unit, dividend=rates / unit - growth)
    return terms.sort_values(["date", "years"])


def _column(table: Table, options: ChainOptions, meaning: str) -> int:
    if found := _candidates(table, options, meaning):
        return found[0]
    what = {"expiry": "expiry as a date", "dividend": "dividend yield or the forward"}
    raise table.error(
        None,
        f"no column of this surface gives the {what.get(meaning, meaning)}; "
        f"{options.column_advice(meaning)}. The columns are {listing(table)}",
    )


def _candidates(table: Table, options: ChainOptions, meaning: str) -> list[int]:
    """The columns that may have a meaning, best first."""
    if stated := options.columns.get(meaning):
        return [i for i, x in enumerate(table.names) if normalise(stated) in (x, str(i + 1))]
    wanted = {meaning, "underlying"} if meaning == "spot" else {meaning}
    ranked = sorted(
        (sense.rank, column)
        for column, name in enumerate(table.names)
        for sense in senses(name) or senses(name.removeprefix("index"))
        if sense.meaning in wanted
    )
    # A rounded time in years may stand under Expiry, beside the date.
    return [i for _, i in ranked if meaning not in ("date", "expiry") or table.holds_dates(i)]
