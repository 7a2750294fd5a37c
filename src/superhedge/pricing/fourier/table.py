"""The kernel's work table: for one contour, a column per node and two rows per complex number.

All rows are in one array of fixed shape, so the compiler sees that they cannot overlap.
"""

from typing import Any

import numpy as np
from numba import carray

from superhedge.arrays import Array
from superhedge.pricing._jit import inline
from superhedge.pricing.fourier.contour import NODES, ROWS

# The contour; what no maturity changes; steps on the way; the exponent's parts and their slopes.
U, WEIGHT, D, OVER_D, R, DECAY, G, H, Y, M, A, B, B_TAU, A_BETA, B_BETA, A_VAR, B_VAR = range(
    0, 34, 2
)
# The model's factor of each term, and that times what each derivative brings down.
TERM, BY_X, BY_A, BY_B, BY_TAU, BY_BETA, BY_TURN, BY_VAR = range(34, 50, 2)
# One jump's factor; and the term times that, times p, and times p^2, where p = 1/2 + i u.
JUMP, BY_JUMP, BY_MEAN, BY_SPREAD = range(50, ROWS, 2)


@inline
def table_at(address: Any) -> Array:
    return carray(address, (ROWS, NODES), np.float64)


@inline
def span(start: int, end: int) -> range:
    """Unsigned, since a test for negative indices would keep a loop from vectorising."""
    return range(np.uint64(start), np.uint64(end))


@inline
def get(table: Array, row: int, j: int) -> complex:
    return complex(table[row, j], table[row + 1, j])


@inline
def put(table: Array, row: int, j: int, value: complex) -> None:
    table[row, j] = value.real
    table[row + 1, j] = value.imag
