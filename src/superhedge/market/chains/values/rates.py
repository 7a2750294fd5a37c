"""Rates and dividend yields as fractions."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from superhedge.errors import InputError
from superhedge.files import Table
from superhedge.files.text import shown
from superhedge.market import parity
from superhedge.market.chain import CONTRACT
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.layout import Layout
from superhedge.market.chains.reading import Reading

MOST_RATE = 0.25  # A higher rate without a unit is in percent, unless the quotes say otherwise.
_TELLING = 0.01  # Quotes cannot tell apart rates that are closer.
_VOLATILITIES = ("volatility", "bid_volatility", "ask_volatility")
_PERCENT_VOLATILITY = 5  # A typical volatility as high as this is in percent.


def with_forwards(
    frame: pd.DataFrame,
    layout: Layout,
    spot: float | None,
    reading: Reading,
    *,
    are_prices: bool = False,
) -> pd.DataFrame:
    """Make the rate and the dividend yield fractions. With a spot, they give the forward."""
    names = ("rate", "dividend")
    columns = {name: i for name in names if (i := layout.legs[0].columns.get(name)) is not None}
    if "rate" not in columns or frame["rate"].isna().all():  # A yield alone gives no forward.
        return frame
    check = _against_parity(frame) if are_prices else None
    sizes = {name: frame[name] for name in names}
    found = divisors(sizes, columns, reading, check, is_needed=False)
    frame = frame.assign(**{name: frame[name] / found[name] for name in names})
    if spot is None:
        return frame
    carry = frame["rate"] - frame["dividend"]
    return frame.assign(forward=frame["forward"].fillna(spot * np.exp(carry * frame["maturity"])))


def _against_parity(frame: pd.DataFrame) -> tuple[float, float] | None:
    """The typical rate as it is written, and as put-call parity gives it."""
    written = frame.groupby("maturity")["rate"].median().dropna()
    times = written.index.to_numpy(float)
    quotes = frame[frame["rate"].notna()].drop_duplicates(CONTRACT)
    zero = parity.parity_rates(parity.lines_of(quotes, times), times)
    return None if zero is None else (float(written.median()), float(np.median(zero)))


def divisor(
    values: ArrayLike,
    name: str,
    reading: Reading,
    check: tuple[float, float] | None,
    *,
    is_suspect: bool = False,
) -> float:
    """1 for fractions, 100 for percentages, or NaN if the user must say.

    `check` is a number in the unit of the `values`, and the fraction that the quotes imply for it.
    Without its verdict, usual rates are fractions unless they are suspect.
    """
    low, high = (float(f(np.nan_to_num(values))) for f in (np.min, np.max))
    usual = 100 if max(high, -low) > MOST_RATE else 1
    if check and abs(check[0]) > _TELLING:
        written, implied = check
        misses = {x: abs(written / x - implied) for x in (1, 100)}
        best = min(misses, key=lambda x: misses[x])
        if misses[best] < min(abs(written) / 4, 3 * _TELLING):
            if best != usual:
                unit = "in percent" if best == 100 else "as a fraction"
                reading.warn(f"{name} is read {unit}, as the quotes imply {implied:.2%} for it")
            return best
    is_usual = parity.USUAL_RATES[0] <= low and high < parity.USUAL_RATES[1]
    is_open = not is_usual or (is_suspect and high > _TELLING)
    return np.nan if usual == 1 and is_open else usual


def question(table: Table, column: int) -> str:
    return f"{shown(table.header[column])} {parity.NO_UNIT}; {_advice(table, column)}"


def _advice(table: Table, column: int) -> str:
    percent, fraction = (shown(f"{table.header[column]} ({x})") for x in ("%", "decimal"))
    return f"write its unit in the header, as in {percent} or {fraction}"


def divisors(
    sizes: Mapping[str, ArrayLike],
    columns: Mapping[str, int],
    reading: Reading,
    check: tuple[float, float] | None = None,
    *,
    is_needed: bool = True,
) -> dict[str, float]:
    """What "rate" and "dividend" are still to be divided by, given the `sizes` of each.

    A dividend that states no unit follows the rate. NaN stands for one that may be cash, and for
    a rate of unknown unit that is not needed.
    """
    table = reading.table
    top = {name: float(np.nan_to_num(np.abs(sizes[name])).max(initial=0)) for name in columns}
    stated = {name: units.stated(table, column) for name, column in columns.items()}
    found = dict.fromkeys(sizes, 1.0)
    for name, column in columns.items():
        header, advice = shown(table.header[column]), _advice(table, column)
        beside = next((x for x in columns if x != name), "")
        is_beside_a_unit = beside and (stated[beside] or top[beside] > MOST_RATE)
        if stated[name]:
            if _may_be_formatted(table, column, top[name]):
                reading.warn(
                    f"{header} is read in percent, up to {100 * top[name]:g}%; if its cells are "
                    "fractions formatted as percentages, take the % out of the header"
                )
            continue
        if name == "rate":
            is_suspect = _has_bare_percentages(table)
            found[name] = divisor(sizes[name], header, reading, check, is_suspect=is_suspect)
        elif top[name] <= MOST_RATE:
            found[name] = found["rate"]
        elif found["rate"] == 100 or stated["rate"] == "percent":
            found[name] = 100
        else:
            found[name] = np.nan
            reading.warn(f"{header} may be cash or a percentage, and is not used; {advice}")
        if name == "rate" and np.isnan(found[name]):
            if is_needed:
                raise table.error(None, question(table, column))
            reading.warn(f"{question(table, column)}. Until then it is not used")
        elif top[name] > MOST_RATE and found[name] == 100:
            reading.note(f"{header} is in percent, and was divided by 100")
        elif 0 < top[name] <= MOST_RATE and is_beside_a_unit and found[name] > 0:
            taken = "in percent" if found[name] == 100 else "as a fraction"
            reading.warn(f"{header} states no unit, and is read {taken}; {advice}")
    return found


def _has_bare_percentages(table: Table) -> bool:
    """A file that writes volatilities in percent without saying so may write its rate so too."""
    for i, header in enumerate(table.header):
        if any(x.meaning in _VOLATILITIES for x in senses(header)) and not units.stated(table, i):
            with suppress(InputError):
                if pd.Series(table.numbers(i, required=False)).median() >= _PERCENT_VOLATILITY:
                    return True
    return False


def _may_be_formatted(table: Table, column: int, top: float) -> bool:
    """A workbook stores the 3% that it shows as 0.03."""
    is_small = units.named(table.header[column]) == "percent" and 0 < 100 * top <= MOST_RATE
    return is_small and ".xlsx" in table.file_name.lower() and not units.has_signs(table, column)
