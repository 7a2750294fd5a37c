"""What is asked of a simulation, checked, and the warnings that depend on nothing else."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.cases.origin import Origin
from superhedge.errors import InputError
from superhedge.files import plain
from superhedge.hedging.state import State, check_parameter
from superhedge.hedging.terms import Heston
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.heston import PARAMETERS

FEWEST_PATHS, MOST_PATHS = 100, 2_000_000
MOST_STEPS = 100_000
MOST_MOVES = 2_000_000_000  # paths times steps
MOST_PRICES = 200_000_000  # paths times positions
FEW_HITS = 30


@dataclass(frozen=True)
class Request:
    """`world` has the parameters of the paths, and of the prices at a sale."""

    case: Case
    world: State
    paths: int
    steps: int | None
    seed: int

    @property
    def model(self) -> Dynamics:
        return self.case.tables.market.dynamics(self.world)

    @property
    def tolerance(self) -> float:
        """The shortfall allowed for one unit."""
        return self.case.tables.solve.tolerance * self.case.tables.market.spot

    def growth(self, horizon: float) -> float:
        """The most that discounting, at a negative rate, can enlarge a shortfall."""
        carry = self.case.tables.market.carry
        return float(carry.discount(0, horizon) / carry.discounts_to(horizon)[0])

    def check_work(self, count: int, what: str, most: int) -> None:
        if self.paths * count > most:
            raise InputError(
                f"{self.paths:,} paths times {count:,} {what} is over the limit of {most:,}; "
                f"use at most {most // count:,} paths"
            )

    def doubts(self, grid: Array) -> list[str]:
        """About the paths on this grid."""
        found = []
        if not self.case.tables.state.model:
            found.append("the paths are Heston's, since the case's own pricer gives only prices")
        if len(grid) - 1 < self.model.fewest_steps(grid[-1]):
            found.append(
                f"the variance moves too fast for {len(grid) - 1:,} steps, so the figures may be "
                "biased beyond their errors; compare with a run of more steps"
            )
        return found


def whole(name: str, given: Any, low: int, high: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {given!r}")
    if not low <= int(given) <= high:
        raise InputError(f"{name} must lie between {low:,} and {high:,}, not {int(given):,}")
    return int(given)


def world_of(case: Case, changes: Mapping[str, float] | None) -> State:
    """Today's parameters, with these changes."""
    if case.tables.heston is None:
        cause = "gives only the prices of vanilla options, and a simulation needs the paths of spot"
        raise case.origin.error("solve.pricer", f"{cause}. Only Heston's and Bates's are known")
    today = case.tables.state
    if not isinstance(changes, Mapping | None):
        raise InputError(f"heston must map names to numbers, like {{'v': 0.09}}, not {changes!r}")
    values, origin = today.values | plain(changes or {}), Origin("simulate")
    jumps = {name: values.pop(name) for name in list(today.values)[len(PARAMETERS) :]}
    heston = origin.validate(Heston, values, ("heston",))
    for name, number in jumps.items():
        try:
            check_parameter(name, number, today.limits)
        except (ValueError, TypeError) as fault:
            raise origin.error(f"heston.{name}", str(fault)) from None
    return replace(today, values=dict(heston) | jumps)
