"""What either master keeps of a round, for the report."""

from dataclasses import dataclass

from superhedge.modeling.conic.program import Program
from superhedge.modeling.plugins.base import ConicResult


@dataclass(frozen=True)
class Answer:
    """If `is_ray`, it is a direction in which the cost falls without limit at these cuts.

    `whole` has the multiplier of each family that the master holds on its whole set, by number.
    """

    program: Program
    reply: ConicResult
    whole: dict[int, float]
    is_ray: bool = False
