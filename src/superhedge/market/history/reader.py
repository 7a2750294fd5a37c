"""Tell which kind of history a path holds, and divide it into days."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from superhedge.files import Table, normalise
from superhedge.files.long.sources import open_long
from superhedge.files.table_reader import Extract
from superhedge.market.chain import ChainOptions
from superhedge.market.chains.columns.header_row import hints_at, open_table
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.vocabulary import QUOTED
from superhedge.market.chains.sheets import pillars
from superhedge.market.chains.sheets.reader import Sheets
from superhedge.market.currency import labels
from superhedge.market.history.base import Day, History
from superhedge.market.history.days import Days, of_folder, of_long_file, of_table
from superhedge.market.history.listed import Listed
from superhedge.market.history.sheets import DailySheets
from superhedge.market.history.smiles import HalfSpread
from superhedge.market.history.snapshots import last_snapshot
from superhedge.market.history.surfaces import Surfaces, is_surface

HEAD = 256 * 1024  # The layout is taken from so many bytes, and a shorter file is read whole.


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

    def listed(days: Days, *, is_one_file: bool) -> History:
        def rows_of(day: Day) -> Table:
            table, finding = last_snapshot(day, days.table(day), options)
            if finding and finding not in history.findings:
                history.findings.append(finding)
            return table

        history = Listed(path, rows_of, days.spots, options, spread, rate, is_one_file=is_one_file)
        return history

    if path.is_dir():
        return listed(of_folder(path, options), is_one_file=False)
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

    def opened(rows: Path | Extract) -> tuple[Table, list[str]]:
        return open_table(rows, tests, options, expected)

    if file := open_long(path, options.table, HEAD):
        head, _ = opened(file.head)
        if not (pillars.find(head, options) or is_surface(head.names)):
            return listed(of_long_file(file, head, opened, options), is_one_file=True)
    table, notes = opened(path)
    if sheet := pillars.find(table, options):
        if strikes is not None:
            cause = "is a currency sheet, on which each deal chooses its strikes; remove `strikes`"
            raise table.error(None, cause)
        given = options if rate is None else replace(options, rate=rate)
        return DailySheets(Sheets(sheet, given, notes), spread)
    if is_surface(table.names):
        return Surfaces(table, options, None if strikes is None else np.array(strikes), spread)
    return listed(of_table(table, options), is_one_file=True)
