"""A day that was recorded several times is its last snapshot."""

import datetime

import pandas as pd

from superhedge.files import Table
from superhedge.files.cells.dates import date_readings
from superhedge.files.cells.numbers import number_readings
from superhedge.files.text import shown
from superhedge.market.chain import ChainOptions
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.layout import recognise
from superhedge.market.chains.dates import stamps
from superhedge.market.chains.reading import Reading
from superhedge.market.history.base import Day, Finding

_CLOCKS = ("date", "time", "updated")  # The first that varies within the day orders its rows.
_REPEATS = 0.1  # Fewer rows that are quoted again are corrections, not another snapshot.


def last_snapshot(day: Day, table: Table, options: ChainOptions) -> tuple[Table, Finding | None]:
    """The rows of the last snapshot, and what was done if there were others.

    Only contracts that are quoted again show a later snapshot. Times alone do not, since each row
    of one snapshot may carry that of its own last trade.
    """
    clocks = (i for i, x in enumerate(table.header) if any(s.meaning in _CLOCKS for s in senses(x)))
    is_stated = not options.columns.keys().isdisjoint(_CLOCKS)
    if not is_stated and all(len(set(table.cells(column))) < 2 for column in clocks):
        return table, None
    layout = recognise(Reading(table, options))
    columns = layout.legs[0].columns
    varied = [columns[x] for x in _CLOCKS if x in columns and len(set(table.cells(columns[x]))) > 1]
    # A time to expiry may run down in the course of the day.
    terms = set(layout.terms) - {
        columns.get("maturity") if columns.keys() & {"expiry", "symbol"} else None
    }
    if not (varied and terms):
        return table, None
    texts = table.texts(varied[0])
    moments = {text: _moment(text) for text in set(texts)}
    ranks = {moment: rank for rank, moment in enumerate(sorted(set(moments.values())))}
    time = pd.Series([ranks[moments[text]] for text in texts])
    is_replaced = time < time.groupby([pd.Series(table.texts(i)) for i in terms]).transform("max")
    if is_replaced.mean() < _REPEATS:
        return table, None
    # A contract that the last snapshot lacks goes with the rest of its own.
    is_kept = ~is_replaced & (is_replaced.groupby(time).transform("mean") < _REPEATS)
    kept = table.take(time.index[is_kept].tolist())
    kept.notes = table.notes
    text = (
        f"the day has several snapshots; the last, of {shown(texts[time.argmax()])}, is used, "
        f"and {len(table) - len(kept):,} earlier rows are passed over"
    )
    return kept, Finding(day, "repair", text)


def _moment(text: str) -> tuple[datetime.date, float]:
    """What orders times. One may lie in the next day, or be a number such as 930 or 15.5."""
    day_first, month_first = date_readings(text)
    day = day_first if day_first and day_first == month_first else datetime.date.min
    number, with_comma = number_readings(text)
    return day, stamps.seconds(text) or number or with_comma or 0.0
