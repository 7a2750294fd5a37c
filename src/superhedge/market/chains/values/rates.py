"""Rates and dividend yields as fractions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from superhedge.files import Table
from superhedge.files.text import shown
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.layout import Layout
from superhedge.market.chains.reading import Reading

MOST_RATE = 0.25  # A higher rate without a unit is in percent.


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
    found = divisors({name: frame[name] for name in names}, columns, reading)
    frame = frame.assign(**{name: frame[name] / found[name] for name in names})
    if spot is None:
        return frame
    carry = frame["rate"] - frame["dividend"]
    return frame.assign(forward=frame["forward"].fillna(spot * np.exp(carry * frame["maturity"])))


def divisors(
    sizes: Mapping[str, ArrayLike], columns: Mapping[str, int], reading: Reading
) -> dict[str, float]:
    """What "rate" and "dividend" are still to be divided by, given the `sizes` of each.

    A column that states no unit is in percent if it is too high for a fraction, or if the rate
    beside it is. NaN stands for a dividend that may be cash.
    """
    table = reading.table
    top = {name: float(np.nanmax(np.abs(sizes[name]), initial=0)) for name in columns}
    stated = {name: units.stated(table, column) for name, column in columns.items()}
    found = dict.fromkeys(sizes, 1.0)
    for name, column in columns.items():
        header = shown(table.header[column])
        advice = f"write its unit in the header, as in {shown(table.header[column] + ' (%)')}"
        beside = next((x for x in columns if x != name), None)
        if stated[name]:
            if _may_be_formatted(table, column, top[name]):
                reading.warn(
                    f"{header} is read in percent, up to {100 * top[name]:g}%; if its cells are "
                    "fractions formatted as percentages, take the % out of the header"
                )
        elif top[name] > MOST_RATE:
            if name == "rate" or found["rate"] == 100 or stated.get("rate") == "percent":
                found[name] = 100
                reading.note(f"{header} is in percent, and was divided by 100")
            else:
                found[name] = np.nan
                reading.warn(f"{header} may be cash or a percentage, and is not used; {advice}")
        elif beside and top[name] and (stated[beside] or top[beside] > MOST_RATE):
            found[name] = 100 if found[beside] == 100 else 1
            taken = "in percent" if found[name] == 100 else "as a fraction"
            reading.warn(f"{header} states no unit, and is read {taken}; {advice}")
    return found


def _may_be_formatted(table: Table, column: int, top: float) -> bool:
    """A workbook stores the 3% that it shows as 0.03."""
    is_small = units.named(table.header[column]) == "percent" and 0 < 100 * top <= MOST_RATE
    return is_small and ".xlsx" in table.file_name.lower() and not units.has_signs(table, column)
