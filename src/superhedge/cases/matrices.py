"""The matrices that a case's model error may name."""

from pathlib import Path

import numpy as np

from superhedge.arrays import Array
from superhedge.cases.origin import Origin
from superhedge.errors import InputError
from superhedge.files import TableOptions, read_table
from superhedge.hedging.margins.model_error import ModelError
from superhedge.hedging.uncertainty import correlation_factor


def resolve(
    error: ModelError, size: int, base: Path, options: TableOptions, origin: Origin
) -> tuple[Array | None, Array | None]:
    """The matrix as given, if one is, and the factor of E for `size` options."""
    key = "correlation" if error.matrix is None else "matrix"
    given = getattr(error, key)
    if given is None:
        return None, None
    try:
        if key == "correlation" and type(given) in (int, float):
            return None, _common(given, size)
        matrix = _read(base / given, options) if isinstance(given, str) else _inline(given)
        if key == "correlation":
            return matrix, correlation_factor(matrix, size)
        if len(matrix) != size:
            raise ValueError(f"needs a row for each of the {size} options, and has {len(matrix)}")
        return matrix, matrix
    except InputError:
        raise
    except ValueError as fault:
        file = f"{given}: " if isinstance(given, str) else ""
        raise origin.error(f"model_error.{key}", f"{file}{fault}") from None


def _common(correlation: float, size: int) -> Array:
    least = -1 / max(size - 1, 1)
    if not least <= correlation <= 1:
        raise ValueError(f"a correlation between all {size} options lies in [{least:.4g}, 1]")
    if correlation < 0:
        return correlation_factor(np.where(np.eye(size), 1.0, correlation), size)
    # One common factor keeps E sparse.
    factor = np.column_stack([np.eye(size) * (1 - correlation), np.full(size, correlation)]) ** 0.5
    return factor[:, factor.any(axis=0)]


def _read(path: Path, options: TableOptions) -> Array:
    table = read_table(path, None, options)
    return np.column_stack([table.numbers(column) for column in range(len(table.header))])


def _inline(given: object) -> Array:
    rows = given if isinstance(given, list) and all(isinstance(x, list) for x in given) else [[]]
    numeric = all(type(cell) in (int, float) and np.isfinite(cell) for row in rows for cell in row)
    if not numeric or len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError("must name a file, or be rows of numbers of one length")
    return np.array(rows, float)
