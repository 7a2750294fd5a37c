"""Today's parameters of the case's dynamics, whichever those are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.pricing.heston import PARAMETERS

Limits = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class State:
    """`values` are in a scenario's order, with first the one that needs a dense grid.

    `model` is "Heston" or "Bates", or empty for a user's pricer, whose paths we do not know.
    """

    values: dict[str, float]
    limits: Limits
    model: str

    def __iter__(self) -> Iterator[tuple[str, float]]:
        return iter(self.values.items())

    def vector(self) -> Array:
        return np.array(list(self.values.values()), float)

    @property
    def coordinates(self) -> tuple[str, ...]:
        return "t", "spot", *self.values

    @property
    def has_variance(self) -> bool:
        """Whether it starts with Heston's five, which say how narrow a price's features can be."""
        return tuple(self.values)[: len(PARAMETERS)] == PARAMETERS


def check_parameter(name: str, number: float, limits: Limits) -> None:
    low, high = limits[name]
    if not low <= number <= high:
        variance = name in ("v", "theta") and number > high == 10
        hint = "; it is a variance, so 20% volatility is 0.04" if variance else ""
        raise ValueError(f"{name} must lie between {low} and {high}, not {number:g}{hint}")
