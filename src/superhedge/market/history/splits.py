"""Tell a split from a crash. A split rescales the strikes, and leaves volatility as it was."""

import math
from collections.abc import Callable

import numpy as np

from superhedge.arrays import Array

_FORWARD = [1.25, 4 / 3, 1.5, 2.5, *range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100]
RATIOS = np.array([*_FORWARD, *(1 / x for x in _FORWARD)])
MOST = 0.75  # of the strikes
SAME_VOLATILITY = 1.25  # A crash changes it by a larger factor.
PLAIN = math.log(1.4)  # Without strikes to show it, a smaller split could be a crash.
LEAP = 6  # standard deviations

Strikes = list[tuple[Array, Array]]  # of each expiry, on one day and on the next


def ratio(
    fall: float,
    deviation: float,
    is_calm: bool,
    strikes: Strikes,
    were_steady: Callable[[], bool],
) -> float | None:
    """`fall` is the old close over the new, and `deviation` is what its logarithm usually is.

    `is_calm` says that volatility stayed, and `were_steady` that strikes do as a rule.
    """
    if (same := kept(strikes)) > 0.9:
        return None

    def near(ratios: Array, deviations: float) -> list[float]:
        distance = abs(np.log(ratios / fall))
        return ratios[np.argsort(distance)][: (distance < deviations * deviation).sum()].tolist()

    def rescales(ratio: float) -> bool:
        return kept(strikes, ratio) > max(MOST, same + 0.1)

    is_leap = abs(math.log(fall)) > LEAP * deviation
    for usual in near(RATIOS, 2 * LEAP):
        if rescales(usual) and ((is_calm and is_leap) or were_steady()):
            return usual
    if strikes and same < 1 - MOST:  # After a special dividend or a rights issue, any ratio serves.
        old, new = strikes[-1]
        if (odd := next(filter(rescales, near(old[len(old) // 2] / new, LEAP)), None)) and (
            were_steady()
        ):
            return odd
    if is_calm and is_leap and same < MOST:
        return next((x for x in near(RATIOS, LEAP / 2) if abs(math.log(x)) > PLAIN), None)
    return None


def kept(strikes: Strikes, ratio: float = 1.0) -> float:
    """The share of the old strikes that are listed again, over `ratio` and rounded."""
    found: list[bool] = []
    for old, new in (x for x in strikes if len(x[1]) > 1):
        rounding = np.minimum(np.maximum(0.0051, 2e-4 * old / ratio), np.diff(new).min() / 20)
        found += (abs(old[:, None] / ratio - new).min(axis=1) <= rounding).tolist()
    return sum(found) / max(len(found), 1)
