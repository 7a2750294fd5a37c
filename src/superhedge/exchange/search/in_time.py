"""Columns of the search's grid, filled in from a few times where they are smooth.

The grid's times crowd towards the next expiry, for the sake of the options that end there. Later
options hardly move meanwhile. A column whose Chebyshev tail does not vanish is left to be priced.
"""

from collections.abc import Callable

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import chebyshev, tuning


def interpolated(
    priced: Callable[[Array, Array], Array], times: Array, columns: Array, size: Array
) -> dict[int, Array]:
    """Those of the `columns` that can be had at all `times`, to `tuning.TAIL` of their `size`.

    `priced(times, columns)` is shaped (columns, anchors, times, rest).
    """
    if not len(columns):
        return {}
    start, span, found = times[0], times[-1] - times[0], dict[int, Array]()

    def at(shares: Array) -> Array:
        return priced(np.minimum(start + span * shares, times[-1]), columns)

    count = tuning.FIRST_TIMES
    values = at(chebyshev.nodes(count))
    while True:
        tail = abs(chebyshev.to_chebyshev(count)[-2:] @ values).max(axis=(1, 2, 3)) / size[columns]
        done, spread = tail < tuning.TAIL, chebyshev.interpolation(count, (times - start) / span)
        found |= {i: spread @ x for i, x in zip(columns[done], values[done], strict=True)}
        hopeful = ~done & (tail**2 < tuning.TAIL / 10)  # Twice the degree at best squares it.
        columns, count = columns[hopeful], 2 * count - 1
        if not len(columns) or 2 * count > len(times):
            return found
        between = at(chebyshev.nodes(count)[1::2])
        values = np.insert(values[hopeful], np.arange(1, values.shape[2]), between, axis=2)
