"""A lower bound on the least eigenvalue of symmetric matrices, which takes nothing on trust."""

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.intervals.interval import EPS, down, up


def least_eigenvalue(matrices: Array) -> Array:
    """For any number w and matrix B, a matrix is w I + B B' + R, so w - |R| is a lower bound.

    LAPACK only suggests w and B. The entries must be finite.
    """
    size = matrices.shape[-1]
    values, vectors = np.linalg.eigh(matrices)
    least = values[..., :1]
    factor = vectors * np.sqrt(values - least)[..., None, :]
    shift = least[..., None] * np.eye(size)
    residual = matrices - shift - factor @ factor.swapaxes(-1, -2)
    magnitude = abs(matrices) + abs(shift) + abs(factor) @ abs(factor).swapaxes(-1, -2)
    rows = (abs(residual) + (size + 4) * EPS * magnitude).sum(axis=-1)
    return down(least[..., 0] - up(rows.max(axis=-1), size + 4))
