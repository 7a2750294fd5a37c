"""What a barrier contract owes, in the terms that every pricer of it needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.piecewise import Piecewise


def payoff(is_call: Any, strike: Any, spot: Any) -> Array:
    """Of calls and puts at expiry. The arguments broadcast."""
    return np.maximum(np.where(is_call, spot - strike, strike - spot), 0.0)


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

    def most(self, corridor: tuple[float, float]) -> float:
        """The most that its vanilla can pay between these spots."""
        return (
            float(payoff(self.is_call, self.strike, np.array(corridor)).max())
            if self.vanillas
            else 0.0
        )


class Barrier(NamedTuple):
    """`outward` is 1 for a level that is hit from below, and -1 for one hit from above."""

    level: float
    outward: int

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

    If that never happens, it turns into `if_unhit`.
    """

    @property
    def maturity(self) -> float: ...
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


def is_always_live(contract: Contract, observations: Array | None) -> bool:
    return observations is None and contract.live == (0.0, contract.maturity)


def watched_times(live: tuple[float, float], observations: Array | None) -> Array:
    """The observations, or else the times at which a continuous watch starts and ends."""
    return np.array(live) if observations is None else observations


def is_hit_today(contract: Contract, spot: float, observations: Array | None) -> bool:
    if watched_times(contract.live, observations)[0] > 0:
        return False
    return any(barrier.is_past(spot) for barrier in contract.barriers)
