"""The checks on a deal's `barrier` and `payoff`. A fault is a ValueError, as a schema wants it."""

import itertools
from typing import Any

LONGEST = 100  # years
MOST_STEPS = 100
MOST_POINTS = 200
Levels = float | list[float]


def _is_between(given: Any, low: float, high: float) -> bool:
    return type(given) in (int, float) and low <= given <= high


def checked_levels(given: Any, kind: str | None) -> Levels:
    """One level, or the two of a double barrier. `kind` is None if the type is faulty itself."""
    levels = given if isinstance(given, list) else [given]
    if not all(_is_between(x, 1e-9, 1e12) for x in levels):
        raise ValueError(f"must be a number above zero, or [low, high], not {given!r:.60}")
    is_double = kind.startswith("double") if kind else isinstance(given, list)
    if not is_double:
        if isinstance(given, list):
            raise ValueError(f'{kind!r} has one barrier; for two, the type starts "double"')
        return float(given)
    if len(levels) != 2 or levels[0] == levels[1]:
        raise ValueError(f"a double barrier must be [low, high], not {given}")
    if levels[0] > levels[1]:
        raise ValueError(f"the barriers {given} are in the wrong order; write {given[::-1]}")
    return [float(x) for x in levels]


def years_in(key: Any) -> float | None:
    """The time that a step's key gives, unless it is something else, such as a date."""
    try:
        years = float(key)
    except (TypeError, ValueError):
        return None
    return years if 0 < years <= LONGEST else None


def checked_steps(given: dict[Any, Any], kind: str | None) -> dict[str, Levels]:
    """In the order of their times, which are years as text."""
    if not 0 < len(given) <= MOST_STEPS:
        raise ValueError(f"must have 1 to {MOST_STEPS} levels that hold after today")
    steps = dict[float, Levels]()
    for key, levels in given.items():
        if (years := years_in(key)) is None:
            raise ValueError(f"{key!r:.60} is no date, and no time of up to {LONGEST} years")
        if years in steps:
            raise ValueError(f"has two levels for {years:.6g} years; keep one")
        steps[years] = checked_levels(levels, kind)
    return {repr(years): steps[years] for years in sorted(steps)}


def checked_points(given: Any) -> list[list[float]]:
    """The spots and amounts of a payoff."""
    if not (isinstance(given, list) and 2 <= len(given) <= MOST_POINTS):
        raise ValueError(
            f"must list 2 to {MOST_POINTS} points, like [[90, 0], [110, 20]], not {given!r:.60}"
        )
    for point in given:
        is_pair = isinstance(point, list) and len(point) == 2
        if not (is_pair and _is_between(point[0], 0, 1e12) and _is_between(point[1], -1e12, 1e12)):
            raise ValueError(
                f"each point must be [spot, amount], with a spot of at least 0, not {point!r:.60}"
            )
    spots = [spot for spot, _ in given]
    for before, after in itertools.pairwise(spots):
        if after < before:
            raise ValueError(f"the spots must rise, but {after:.10g} follows {before:.10g}")
        if 0 < after - before < 1e-9 * after:
            raise ValueError(f"two spots nearly equal {after:.10g}; for a jump, give it twice")
        if spots.count(after) > 2:
            raise ValueError(f"the spot {after:.10g} is given over twice; a jump has two amounts")
    if spots[1] == 0:
        raise ValueError("cannot jump at a spot of 0; give that spot once")
    if not any(amount for _, amount in given):
        raise ValueError("is zero at every spot")
    return [[float(spot), float(amount)] for spot, amount in given]
