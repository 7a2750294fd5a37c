"""Tell which kind of history a path holds, and divide it into days."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from superhedge.errors import InputError
from superhedge.files import Table, normalise
from superhedge.files.table_reader import Excerpt
from superhedge.files.text import cause_of
from superhedge.market.chain import ChainOptions
from superhedge.market.chains import rows
from superhedge.market.chains.columns.header_row import hints_at, open_table
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.layout import recognise
from superhedge.market.chains.columns.vocabulary import QUOTED
from superhedge.market.chains.reader import read
from superhedge.market.chains.reading import Reading, listing
from superhedge.market.chains.sheets import pillars
from superhedge.market.chains.sheets.reader import Sheets
from superhedge.market.currency import labels
from superhedge.market.history.base import Day, History
from superhedge.market.history.listed import Listed
from superhedge.market.history.sheets import DailySheets
from superhedge.market.history.smiles import HalfSpread
from superhedge.market.history.surfaces import Surfaces, is_surface

SUFFIXES = (
    *(".csv", ".dat", ".tsv", ".txt", ".xlsx"),
    *(".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".gz", ".zip"),
)

_Days = tuple[Callable[[Day], Path], dict[Day, float | None]]


def read_history(
    path: str | os.PathLike[str],
    options: ChainOptions | None = None,
    *,
    strikes: Sequence[float] | None = None,
    half_spread: HalfSpread | None = None,
    rate: float | None = None,
) -> History:
    """Read a table of quotes with a date column, a folder of chains, or surfaces or sheets by day.

    `options` are the chain reader's. `strikes` are the shares of spot that a surface quotes, by
    default its own. No quote is narrower than `half_spread`. `rate` replaces that of put-call
    parity, which closes seldom give.
    """
    path, options, spread = Path(path), options or ChainOptions(), half_spread or HalfSpread()
    if path.is_dir():
        return Listed(path, *_files(path, options), options, spread, rate)
    stated = {normalise(header) for header in options.columns.values()}

    def is_header(names: list[str]) -> bool:
        meanings = {sense.meaning for name in names for sense in senses(name)}
        meanings |= set(options.columns) if stated.intersection(names) else set()
        if meanings & {"strike", "symbol"}:
            return not QUOTED.isdisjoint(meanings)
        return is_surface(names) and bool(meanings)

    expected = "a date, and strikes with quotes or else volatilities under shares of spot"
    tests = [
        is_header,
        labels.is_lower_header,
        labels.is_header,
        lambda names: hints_at(names, "strike") or hints_at(names, "symbol"),
        lambda names: any(x.meaning in ("expiry", "maturity") for y in names for x in senses(y)),
    ]
    table, notes = open_table(path, tests, options, expected)
    if sheet := pillars.find(table, options):
        if strikes is not None:
            cause = "is a currency sheet, on which each deal chooses its strikes; remove `strikes`"
            raise table.error(None, cause)
        given = options if rate is None else replace(options, rate=rate)
        return DailySheets(Sheets(sheet, given, notes), spread)
    if is_surface(table.names):
        return Surfaces(table, options, None if strikes is None else np.array(strikes), spread)
    return Listed(path, *_excerpts(table, options), options, spread, rate)


def _excerpts(table: Table, options: ChainOptions) -> _Days:
    reading = Reading(table, options)
    frame = rows.extract(recognise(reading), reading)
    if "date" not in frame:
        advice = f"{options.column_advice('date')}. The columns are {listing(table)}"
        reading.missing.append(f"no column gives the quote date; {advice}")
    reading.stop_if_missing()
    frame = frame.drop_duplicates("line")
    places = np.searchsorted(table.lines, frame["line"])
    days = frame.groupby("date").indices
    # Where a day's rows disagree about the spot, its chain decides.
    stated = frame["spot"].fillna(frame["underlying"]).groupby(frame["date"]).agg(["min", "max"])
    spots = {day: low if 0 < low == high else None for day, low, high in stated.itertuples()}

    def source(day: Day) -> Path:
        return Excerpt.of(table.take(places[days[day]].tolist()))

    return source, spots


def _files(folder: Path, options: ChainOptions) -> _Days:
    try:
        paths = sorted(x for x in folder.iterdir() if x.suffix.lower() in SUFFIXES)
    except OSError as fault:
        raise InputError(f"{folder}: cannot be read: {cause_of(fault)}") from None
    files: dict[Day, Path] = {}
    spots: dict[Day, float | None] = {}
    for path in (x for x in paths if not x.name.startswith((".", "~$"))):
        chain = read(path, options)
        if chain.over_the_counter:
            raise InputError(f"{path}: is a currency sheet; put all days in one table, with dates")
        if chain.date is None:
            raise InputError(f"{path}: has no quote date; add a column `date`")
        if files.setdefault(chain.date, path) != path:
            raise InputError(f"{path}: is of {chain.date}, as {files[chain.date]} is; keep one")
        spots[chain.date] = chain.spot
    if not files:
        raise InputError(f"{folder}: holds no chain; their names end in {', '.join(SUFFIXES)}")
    return files.__getitem__, spots
