"""The margins on a payoff that a hit turns into, where it is no single vanilla.

It is bought back as options of its own, and nothing that the hedge holds offsets their errors or
their spreads. By the triangle inequality, that is never less than the margin on the net position.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.contracts.deal import Option
from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.exchange.problem.problem import Terms
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.margins.exit_cost import ExitCost

SPREAD = 0.01  # of its spot: the width of the spread as which a jump is traded
Rows = Callable[[Array, Array, bool], Terms]


def legs_of(option: Option, spot: float, side: int) -> tuple[Instruments, Array]:
    """An option at each kink, out of the money at today's spot, and the weights."""
    strikes, weights = np.reshape(option.if_hit.curve.ramped(SPREAD, side).bends, (-1, 2)).T
    types = np.where(strikes < spot, "put", "call")
    return Instruments.of(types, option.maturity, strikes), weights


@dataclass(frozen=True)
class OwedPayoff:
    """The `rows` of a problem, in which a hit owes those margins too. `legs` prices its options."""

    rows: Rows
    legs: Rows
    weights: Array
    error: Ellipsoid
    exit_cost: ExitCost | None
    is_unhit: Callable[[Array], Mask]
    side: int

    def __call__(self, points: Array, columns: Array, derive: bool = False) -> Terms:
        terms = self.rows(points, columns, derive)
        held = np.arange(len(self.weights)), self.weights
        legs = self.legs(points, held[0], derive)
        sign = self.side * ~self.is_unhit(points)
        margin = self.error.margin(points, legs.a, *held)
        if self.exit_cost:
            margin = margin + self.exit_cost(points, legs.a, *held)
        terms = terms._replace(b=terms.b + sign * margin)
        if not derive:
            return terms
        _, slopes = self.error.margin_and_slopes(points, legs.a, legs.a_slopes, *held)
        if self.exit_cost:
            slopes = slopes + self.exit_cost.slopes(points, legs.a_slopes, *held)
        return terms._replace(b_slopes=terms.b_slopes + sign[:, None] * slopes)
