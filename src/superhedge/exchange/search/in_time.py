"""Columns of the search's grid, filled in from a few times where they are smooth.

The grid's times crowd towards the next expiry, for the sake of the options that end there. Later
options hardly move meanwhile. A column whose Chebyshev tail does not vanish is left to be priced.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import chebyshev, tuning


class Column(NamedTuple):
    """Values at some times, and the matrix that takes them to all of the grid's, if they differ."""

    values: Array
    spread: Array | None = None

    def at_all_times(self) -> Array:
        return self.values if self.spread is None else self.spread @ self.values


def interpolated(
    priced: Callable[[Array, Array], Array], times: Array, columns: Array, size: Array
) -> dict[int, Column]:
    """Those of the `columns` that can be had at all `times`, to `tuning.TAIL` of their `size`.

    `priced(times, columns)` is shaped (columns, anchors, times, rest).
    """
    if not len(columns):
        return {}
    start, span, found = times[0], times[-1] - times[0], dict[int, Column]()

    def at(shares: Array) -> Array:
        return priced(np.minimum(start + span * shares, times[-1]), columns)

    count = tuning.FIRST_TIMES
    values = at(chebyshev.nodes(count))
    while True:
        tail = abs(chebyshev.to_chebyshev(count)[-2:] @ values).max(axis=(1, 2, 3)) / size[columns]
        done, spread = tail < tuning.TAIL, chebyshev.interpolation(count, (times - start) / span)
        found |= {i: Column(x, spread) for i, x in zip(columns[done], values[done], strict=True)}
        hopeful = ~done & (tail**2 < tuning.TAIL / 10)  # Twice the degree at best squares it.
        columns, count = columns[hopeful], 2 * count - 1
        if not len(columns) or 2 * count > len(times):
            return found
        between = at(chebyshev.nodes(count)[1::2])
        values = np.insert(values[hopeful], np.arange(1, values.shape[2]), between, axis=2)
