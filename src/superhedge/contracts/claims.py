"""What a barrier contract owes, in the terms that every pricer of it needs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.piecewise import Piecewise, Steps


def payoff(is_call: Any, strike: Any, spot: Any) -> Array:
    """Of calls and puts at expiry. The arguments broadcast."""
    return np.maximum(np.where(is_call, spot - strike, strike - spot), 0.0)


@dataclass(frozen=True)
class Replica:
    """What pays a claim at its maturity: `bonds`, `shares`, and options in these `sizes`."""

    bonds: float
    shares: float
    strikes: Array
    is_call: Array
    sizes: Array


@dataclass(frozen=True)
class Claim:
    """`cash` is due at once. At maturity, `vanillas` (0 or 1), a `bond` and any `curve` are."""

    vanillas: float = 0.0
    strike: float = 0.0
    is_call: bool = True
    bond: float = 0.0
    cash: float = 0.0
    curve: Piecewise = field(default_factory=Piecewise)

    @classmethod
    def total(cls, terms: Iterable[tuple[float, "Claim"]]) -> "Claim":
        """The sum of claims of one maturity, each times its quantity."""
        terms = list(terms)
        return cls(
            bond=sum(quantity * claim.bond for quantity, claim in terms),
            cash=sum(quantity * claim.cash for quantity, claim in terms),
            curve=Piecewise.total((quantity, claim.on_spot) for quantity, claim in terms),
        )

    @property
    def type(self) -> str:
        return "call" if self.is_call else "put"

    @property
    def on_spot(self) -> Piecewise:
        """The part that depends on the final spot."""
        vanilla = Piecewise.of_vanilla(self.is_call, self.strike)
        return Piecewise.total([(self.vanillas, vanilla), (1.0, self.curve)])

    @property
    def kinks(self) -> list[float]:
        return self.on_spot.kinks

    @property
    def slope(self) -> float:
        """Of the payoff, as spot grows without limit."""
        return self.vanillas * self.is_call + self.curve.slope

    def payoff(self, spots: Array, from_below: bool = False) -> Array:
        """At maturity, without the cash. `from_below` is as for a `Piecewise`."""
        vanillas = self.vanillas * payoff(self.is_call, self.strike, spots)
        return vanillas + self.bond + self.curve(spots, from_below)

    def to_cover(self, spots: Array, corridor: tuple[float, float], side: int) -> Array:
        """The payoff, and at a jump the larger of its values in the corridor.

        A sub-hedge, whose `side` is -1, must stay under the smaller.
        """
        below, above = self.payoff(spots, from_below=True), self.payoff(spots)
        below = np.where(spots > corridor[0], below, above)
        above = np.where(spots < corridor[1], above, below)
        return side * np.maximum(side * below, side * above)

    @property
    def is_never_negative(self) -> bool:
        spots = np.array([0.0, *self.kinks])
        paid = self.to_cover(spots, (0.0, math.inf), -1) + self.cash
        return self.slope >= 0 and bool(paid.min() >= -1e-9 * abs(spots).max())

    def as_options(self, width: float, side: int = 0) -> "Replica":
        """Without the cash. Jumps become spreads, as in `Piecewise.ramped`."""
        curve = self.curve.ramped(width, side)
        legs = [(strike, True, size) for strike, size in curve.bends]
        if self.vanillas:
            legs.append((self.strike, self.is_call, self.vanillas))
        strikes, calls, sizes = np.reshape(legs, (-1, 3)).T.copy()
        return Replica(self.bond + curve.start, curve.rate, strikes, calls > 0, sizes)

    def most(self, corridor: tuple[float, float]) -> float:
        """The most that its vanilla can pay between these spots."""
        return (
            float(payoff(self.is_call, self.strike, np.array(corridor)).max())
            if self.vanillas
            else 0.0
        )


@dataclass(frozen=True)
class Barrier:
    """`outward` is 1 for a level that is hit from below, and -1 for one hit from above.

    `level` is today's. Each of its `steps` is a time, and the level that holds after it.
    """

    level: float
    outward: int
    steps: Steps = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.level, self.outward))

    @property
    def levels(self) -> list[float]:
        return [self.level, *(level for _, level in self.steps)]

    def level_at(self, t: Any) -> Any:
        return np.array(self.levels)[np.searchsorted([after for after, _ in self.steps], t)]

    def at(self, t: float) -> "Barrier":
        """As it stands at that time."""
        return Barrier(float(self.level_at(t)), self.outward) if self.steps else self

    def later(self, years: float) -> "Barrier":
        """As seen that much later."""
        steps = tuple((t - years, level) for t, level in self.steps if t >= years)
        return Barrier(self.at(years).level, self.outward, steps)

    @property
    def type(self) -> str:
        """Of the options that are worthless until it is hit."""
        return "call" if self.outward > 0 else "put"

    def is_past(self, spot: Any) -> Any:
        return self.outward * (spot - self.level) >= 0

    def overshoot(self, spot: Any) -> Any:
        """How far spot is past it, as a share of its level."""
        return self.outward * (spot / self.level - 1)


class Contract(Protocol):
    """It turns into `if_hit` when spot is first at or past a barrier that is `live`.

    If that never happens, it turns into `if_unhit`. Unless it `can_be_hit`, that is all it owes.
    """

    @property
    def maturity(self) -> float: ...
    @property
    def can_be_hit(self) -> bool: ...
    @property
    def live(self) -> tuple[float, float]: ...
    @property
    def barriers(self) -> list[Barrier]: ...
    @property
    def corridor(self) -> tuple[float, float]: ...
    @property
    def if_hit(self) -> Claim: ...
    @property
    def if_unhit(self) -> Claim: ...


def corridor_of(barriers: Sequence[Barrier], t: float) -> tuple[float, float]:
    """The spots between them at that time; an open end is infinite."""
    levels = {barrier.outward: barrier.at(t).level for barrier in barriers}
    return levels.get(-1, -math.inf), levels.get(1, math.inf)


def step_times_of(barriers: Sequence[Barrier]) -> list[float]:
    return sorted({t for barrier in barriers for t, _ in barrier.steps})


def is_steady(contract: Contract, observations: Array | None) -> bool:
    """Whether a hit counts at all times, and at the same levels."""
    is_always_live = observations is None and contract.live == (0.0, contract.maturity)
    return is_always_live and not step_times_of(contract.barriers)


def watched_times(live: tuple[float, float], observations: Array | None) -> Array:
    """The observations, or else the times at which a continuous watch starts and ends."""
    return np.array(live) if observations is None else observations


def is_hit_today(contract: Contract, spot: float, observations: Array | None) -> bool:
    if watched_times(contract.live, observations)[0] > 0:
        return False
    return any(barrier.is_past(spot) for barrier in contract.barriers)
