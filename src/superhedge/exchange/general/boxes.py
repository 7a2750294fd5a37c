"""A box that a user gives, as axes for the search."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.problem.domain import Axis

Box = Sequence[Sequence[float]]
MOST_DIMENSIONS = 8
MOST_POINTS = 2_000_000


def grid_axes(box: Box, points: int | None) -> list[Axis]:
    """Dense axes over a box, by default with some thousands of points in all."""
    ends = ranges(box, "box")
    if ends.ndim != 2 or not 1 <= len(ends) <= MOST_DIMENSIONS:
        raise InputError(f"box must be a list of 1 to {MOST_DIMENSIONS} pairs (low, high)")
    count = min(500, round(8000 ** (1 / len(ends)))) if points is None else points
    if not (count >= 2 and count ** len(ends) <= MOST_POINTS):
        raise InputError(f"points must be 2 or more, and give a grid of at most {MOST_POINTS:,}")
    return [Axis(low, high, count, dense=True) for low, high in ends.tolist()]


def ranges(given: Any, name: str) -> Array:
    try:
        ends = np.array(given, float)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if ends.shape[-1:] != (2,) or not np.isfinite(ends).all() or (ends.T[0] > ends.T[1]).any():
        raise InputError(f"{name} must hold finite pairs (low, high) with low <= high")
    return ends
