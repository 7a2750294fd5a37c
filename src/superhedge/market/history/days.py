"""Divide a table, a long file or a folder into days, and read a day's rows only when asked."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from superhedge.errors import InputError
from superhedge.files import Table
from superhedge.files.long.by_date import ByDate
from superhedge.files.long.sources import LongFile, open_long
from superhedge.files.table_reader import Extract
from superhedge.files.text import cause_of
from superhedge.market.chain import ChainOptions
from superhedge.market.chains import rows
from superhedge.market.chains.columns.header_row import open_chain
from superhedge.market.chains.columns.layout import Layout, recognise
from superhedge.market.chains.dates import maturities, quote_date
from superhedge.market.chains.reader import read
from superhedge.market.chains.reading import Reading, listing
from superhedge.market.chains.sheets import pillars
from superhedge.market.history.base import Day

SUFFIXES = (
    *(".csv", ".dat", ".tsv", ".txt", ".xlsx"),
    *(".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".gz", ".zip"),
)
_LEVELS = ("spot", "underlying", "underlying_bid", "underlying_ask")
_QUIET = 2.0  # seconds between reports of progress
_TOP = 8 * 1024  # the bytes of a day's file in which its date is sought first


class Days(NamedTuple):
    table: Callable[[Day], Table]
    spots: dict[Day, float | None]  # None where the day's chain decides


def of_table(table: Table, options: ChainOptions) -> Days:
    reading = Reading(table, options)
    places, spots = _divided(recognise(reading), reading)
    return Days(lambda day: table.take(places[day]), spots)


def of_long_file(
    file: LongFile,
    head: Table,
    opened: Callable[[Extract], tuple[Table, list[str]]],
    options: ChainOptions,
) -> Days:
    """`head` has the first rows, and `opened` makes such a table of any others."""
    reading = Reading(head, options)
    layout = recognise(reading)
    columns = layout.legs[0].columns
    date = columns.get("date", columns.get("updated"))
    if date is None or reading.missing:
        _divided(layout, reading)  # It says all that is missing.
    assert date is not None
    used = {column for leg in layout.legs for column in leg.columns.values()}
    store = ByDate(file, head, date, used, {columns[x] for x in _LEVELS if x in columns})
    sample, _ = opened(store.sample)
    places, spots = _divided(layout, Reading(sample, options))
    keys = {day: {store.keys[sample.lines[row]] for row in own} for day, own in places.items()}
    return Days(lambda day: opened(store.rows(keys[day]))[0].within(sample), spots)


def _divided(layout: Layout, reading: Reading) -> tuple[dict[Day, list[int]], dict[Day, Any]]:
    """The rows of each day, and its spot if they agree about it."""
    frame = rows.extract(layout, reading)
    if "date" not in frame:
        advice = reading.options.column_advice("date")
        cause = (
            f"no column gives the quote date; {advice}. The columns are {listing(reading.table)}"
        )
        reading.missing.append(cause)
    reading.stop_if_missing()
    places = defaultdict(list)
    dates: Any = quote_date.as_written(layout.legs[0], layout, reading)["date"]
    for row, day in enumerate(dates):
        places[day].append(row)
    stated = frame["spot"].fillna(frame["underlying"]).groupby(frame["date"]).agg(["min", "max"])
    spots = {day: low if 0 < low == high else None for day, low, high in stated.itertuples()}
    return places, {day: spots.get(day) for day in places}


def of_folder(folder: Path, options: ChainOptions) -> Days:
    try:
        paths = sorted(x for x in folder.iterdir() if x.suffix.lower() in SUFFIXES)
    except OSError as fault:
        raise InputError(f"{folder}: cannot be read: {cause_of(fault)}") from None
    paths = [path for path in paths if not path.name.startswith((".", "~$"))]
    files: dict[Day, Path] = {}
    reported = time.monotonic()
    for count, path in enumerate(paths, 1):
        day = _date_at_the_top(path, options) or _date_of_chain(path, options)
        if files.setdefault(day, path) != path:
            raise InputError(f"{path}: is of {day}, as {files[day]} is; keep one")
        if time.monotonic() > reported + _QUIET:
            reported = time.monotonic()
            progress = f"Reading {folder.name}: {count:,} of {len(paths):,} files"
            logging.getLogger("superhedge").info(progress)
    if not files:
        raise InputError(f"{folder}: holds no chain; their names end in {', '.join(SUFFIXES)}")

    def table(day: Day) -> Table:
        whole, notes = open_chain(files[day], options)
        whole.remarks += notes
        _refuse_other_days(whole, options)
        return whole

    return Days(table, dict.fromkeys(files))


def _refuse_other_days(table: Table, options: ChainOptions) -> None:
    """Only a file's top gave its date, and the chain reader would drop the rows of other days."""
    reading = Reading(table, options)
    layout = recognise(reading)
    dates = pd.DataFrame(quote_date.as_written(layout.legs[0], layout, reading))
    quote_date.keep_one(dates, layout, reading)
    if reading.is_one_of_many:
        cause = f"holds {dates['date'].nunique()} quote dates, but a folder needs a file for each"
        raise table.error(None, f"{cause}; split it, or join all files into one")


def _date_at_the_top(path: Path, options: ChainOptions) -> Day | None:
    """The date that the first rows, the title or the name gives. None if it takes all rows."""
    with suppress(InputError):
        file = open_long(path, options.table, _TOP)
        table, _ = open_chain(file.head if file else path, options)
        if pillars.find(table, options):
            return None
        reading = Reading(table, options)
        layout = recognise(reading)
        frame = rows.extract(layout, reading)
        if "date" in frame or "updated" not in frame:
            frame = quote_date.keep_one(frame, layout, reading)
            _, day = maturities.with_maturities(frame, reading)
            return None if reading.missing else day
    return None


def _date_of_chain(path: Path, options: ChainOptions) -> Day:
    chain = read(path, options)
    if chain.over_the_counter:
        raise InputError(f"{path}: is a currency sheet; put all days in one table, with dates")
    if chain.date is None:
        raise InputError(f"{path}: has no quote date; add a column `date`")
    return chain.date
