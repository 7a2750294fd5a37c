"""Daily volatility surfaces: a row for each date and tenor, a column for each share of spot."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from superhedge.arrays import Array
from superhedge.files import Table, normalise
from superhedge.files.text import shown
from superhedge.market.chain import COLUMNS, Chain, ChainOptions
from superhedge.market.chains.columns import grids, units
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.vocabulary import IF_SHARES
from superhedge.market.chains.reading import Reading, listing, refuse
from superhedge.market.chains.values.rates import divisors
from superhedge.market.history.base import Day, History, Marks
from superhedge.market.history.smiles import HalfSpread, Smiles, Underlying, accrued, smile
from superhedge.pricing.carry import Carry, Curve

SAME_STRIKE = 1e-3  # a share of spot; a spread between closer strikes trades only rounding
MOST_VOLATILITY = 5.0  # A higher typical value is in percent.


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
        self._grid, self._volatility = _volatilities(table, options)
        self._shares, self._spread = self._grid if shares is None else shares, spread
        reading = Reading(table, options)
        self._days, self._warnings = dict(iter(_terms(reading).groupby("date"))), reading.warnings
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
        warnings = list(self._warnings)
        return Chain(self.path, day, spot, quotes, False, {}, warnings, "a volatility surface")

    def volatility(self, day: Day, years: float) -> float:
        spot, rows, years = self.spot(day), self._days[day], max(years, 1 / 365)
        times = rows["years"].to_numpy()
        drift = rows["rate"].to_numpy() - rows["dividend"].to_numpy()
        forward = spot * np.exp(accrued(np.array([years]), times, drift))
        # Only the two tenors around that time count.
        at = int(np.searchsorted(times, years))
        near = slice(max(at - 1, 0), at + 1)
        smiles = [(spot * self._grid[x > 0], x[x > 0]) for x in self._volatility[rows.index][near]]
        squares = np.array([smile(*x, forward)[0] ** 2 for x in smiles])
        return float(np.sqrt(accrued(np.array(years), times[near], squares) / years))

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


def _volatilities(table: Table, options: ChainOptions) -> tuple[Array, Array]:
    """Rising shares of spot, and each row's volatilities at them; NaN where blank."""
    shares, order = grids.strike_columns(table)
    if not order or (whole := grids.share_divisor(shares)) is None:
        cause = "the headers of a surface must be shares of spot around 1, such as 0.9, 1.0, 1.1"
        raise table.error(None, cause)
    used = {i for meaning in options.columns for i in _candidates(table, options, meaning)}
    grids.refuse_mistyped(table, order, used, "heads a surface, but is no share of spot")
    cells = grids.cells(table, order)
    for row in np.flatnonzero(np.isnan(cells).all(axis=1)).tolist():
        raise table.error(row, "has no volatility")
    cells = cells / 100 if np.nanmedian(cells) > MOST_VOLATILITY else cells
    for row, j in np.argwhere((cells <= 0) | (cells > MOST_VOLATILITY)).tolist():
        cause = f"{shown(table.texts(order[j])[row])} is no volatility above 0 and up to 500%"
        raise table.error(row, cause, order[j])
    return shares / whole, cells


def _terms(reading: Reading) -> pd.DataFrame:
    """Each row's date, spot, time and rates, sorted. The index is the table's row."""
    table, options = reading.table, reading.options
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
    columns = {"rate": rate}
    if _candidates(table, options, "dividend") or not _candidates(table, options, "forward"):
        columns["dividend"] = _column(table, options, "dividend")
    yearly = {name: units.numbers(table, i, required=True) for name, i in columns.items()}
    # Over years of rows, the typical size is surer than the largest.
    sizes = {name: np.median(abs(values)) for name, values in yearly.items()}
    check = None
    if "dividend" in columns and (given := _candidates(table, options, "forward")):
        growth = np.log(units.numbers(table, given[0]) / terms["spot"]) / terms["years"]
        check = float(np.median(yearly["rate"] - yearly["dividend"])), float(np.nanmedian(growth))
    for name, divisor in divisors(sizes, columns, reading, check).items():
        if np.isnan(divisor):
            cause = "is too high for a fraction; if it is in percent, add (%) to its header"
            raise table.error(None, cause, columns[name])
        terms[name] = yearly[name] / divisor
        refuse(table, columns[name], abs(terms[name]) >= 1, "is 100% a year or more")
    if "dividend" not in columns:
        forward = units.numbers(table, column := _column(table, options, "forward"), required=True)
        refuse(table, column, forward <= 0, "is not above zero")
        terms["dividend"] = terms["rate"] - np.log(forward / terms["spot"]) / terms["years"]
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
        (sense.looseness, sense.rank, column)
        for column, header in enumerate(table.header)
        for sense in senses(header) or senses(table.names[column].removeprefix("index"))
        if sense.meaning in wanted
        and (sense.word not in IF_SHARES or units.stated(table, column) in units.SHARES)
    )
    # A rounded time in years may stand under Expiry, beside the date.
    return [i for *_, i in ranked if meaning not in ("date", "expiry") or table.holds_dates(i)]
