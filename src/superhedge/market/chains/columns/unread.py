"""Columns that look like a bid and an ask, while a single quote is read in their place."""

import re
from itertools import permutations

import numpy as np

from superhedge.arrays import Array
from superhedge.files import Table
from superhedge.files.cells.numbers import number_readings
from superhedge.files.text import shown
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.headers import senses
from superhedge.market.chains.columns.vocabulary import OTHER_THINGS
from superhedge.market.chains.reading import Reading

_NAMES = ("bid|buy", "ask|offer|ofr|sell")
_OF_OTHERS = re.compile("underl|stock|index|spot|high|low|open|prev|limit|max|min")
_SAMPLE = 60  # rows
_NEAR = 0.25  # the typical gap between a bid or ask and the mark, as a share of the mark


def check(reading: Reading, used: set[int], meaning: str, single: list[int]) -> None:
    """Stop where headers and numbers show a bid and an ask, and warn where only one of them does.

    `single` has the column of that quote, or one each for calls and puts.
    """
    table, options = reading.table, reading.options
    quote = _sample(table, single[0])
    named: tuple[list[int], list[int]] = ([], [])
    near = {}
    for column, name in enumerate(table.names):
        if column in used or _OF_OTHERS.search(name):
            continue
        values, header = _sample(table, column), table.header[column]
        if len(set(values[values > 0])) < 2:
            continue
        both = (values > 0) & (quote > 0)
        is_near = both.any() and np.median(abs(values[both] / quote[both] - 1)) < _NEAR
        if is_near and not senses(header):
            near[column] = values
        if is_near or OTHER_THINGS.isdisjoint(re.findall(r"\D+", "0".join(units.words(header)))):
            for pattern, found in zip(_NAMES, named, strict=True):
                found += [column] * bool(re.search(pattern, name))
    pairs = [x for x in permutations(near, 2) if _is_below(near[x[0]], near[x[1]])]
    sure = [(bid, ask) for bid, ask in pairs if bid in named[0] and ask in named[1]]
    pairs = sure or pairs or list(zip(*named, strict=False))
    if not pairs:
        return
    bid, ask = (table.header[column] for column in pairs[0])
    names = ["bid", "ask"]
    if any("volatility" in sense.meaning for sense in senses(bid)):
        names = ["bid_volatility", "ask_volatility"]
    if len(single) == 1:
        both_sides = options.column_advice(**dict(zip(names, (bid, ask), strict=True)))
        keep = options.column_advice(**{meaning: table.header[single[0]]})
    else:
        both_sides = options.column_advice(*(f"{x}_{y}" for x in ("call", "put") for y in names))
        keep = options.column_advice(f"call_{meaning}", f"put_{meaning}")
    doubt = (
        f"{shown(bid)} and {shown(ask)} look like a bid and an ask; to read them, {both_sides}, "
        f"and to read only {shown(table.header[single[0]])}, {keep}"
    )
    (reading.missing.append if sure else reading.warn)(doubt)


def _sample(table: Table, column: int) -> Array:
    """Numbers from all over a column, with zero for other cells."""
    cells = table.cells(column)[:: len(table) // _SAMPLE + 1]
    return np.array([next(filter(None, number_readings(cell)), 0.0) for cell in cells])


def _is_below(bid: Array, ask: Array) -> bool:
    both = (bid > 0) & (ask > 0)
    return bool(both.any() and np.mean(bid[both] < ask[both]) > 0.85)
