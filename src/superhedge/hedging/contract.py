"""The contract: where it can be hit, what is owed there and at maturity, and what may hedge it.

Nothing else asks whether a barrier is up or down, or knocks in or out.
"""

import math
import re
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from superhedge.hedging.terms import Amount, Section
from superhedge.pricing.claims import Barrier, Claim

LONGEST = 100


class Option(Section):
    """A single-barrier option: K is `strike`, D `barrier` and T `maturity`, in years."""

    type: str
    strike: Amount
    barrier: Amount
    maturity: float = Field(gt=0)
    rebate: float = Field(0.0, ge=0, le=1e12)

    @field_validator("type")
    @classmethod
    def _known_type(cls, text: str) -> str:
        words = " ".join(word for word in re.split(r"[\s_-]+", text.lower()) if word != "and")
        if not (found := re.fullmatch(r" ?(up|down) (in|out) (call|put) ?", words)):
            raise ValueError(
                f'{text!r} is no barrier type; write it like "up-and-out call", '
                "with up or down, in or out, call or put"
            )
        return "{}-and-{} {}".format(*found.groups())

    @field_validator("maturity")
    @classmethod
    def _in_years(cls, years: float) -> float:
        if years > LONGEST:
            raise ValueError(f"{years:g} years is over the limit of {LONGEST}; is it in days?")
        return years

    @property
    def direction(self) -> int:
        """1 for a barrier above spot, -1 for one below."""
        return 1 if self.type.startswith("up") else -1

    @property
    def knocks_in(self) -> bool:
        return "-in " in self.type

    @property
    def is_call(self) -> bool:
        return self.type.endswith("call")

    @property
    def barriers(self) -> list[Barrier]:
        return [Barrier(self.barrier, self.direction)]

    @property
    def corridor(self) -> tuple[float, float]:
        """The spots between which it is unhit; an open end is infinite."""
        levels = {outward: level for level, outward in self.barriers}
        return levels.get(-1, -math.inf), levels.get(1, math.inf)

    @property
    def if_hit(self) -> Claim:
        return self._vanilla if self.knocks_in else Claim(cash=self.rebate)

    @property
    def if_unhit(self) -> Claim:
        """What is due at maturity: b2(s)."""
        return Claim(bond=self.rebate) if self.knocks_in else self._vanilla

    @property
    def _vanilla(self) -> Claim:
        return Claim(1.0, self.strike, self.is_call)

    @property
    def vanillas(self) -> list[Claim]:
        """The claims that hold an option."""
        return [claim for claim in (self.if_hit, self.if_unhit) if claim.vanillas]

    @property
    def strikes(self) -> list[float]:
        return [claim.strike for claim in self.vanillas]

    @property
    def useful_types(self) -> list[str]:
        """Of the options that a hedge may need."""
        return sorted({x.type for x in self.barriers} | {x.type for x in self.vanillas})

    def is_hit(self, spot: Any) -> Any:
        low, high = self.corridor
        return (spot <= low) | (spot >= high)

    def expire_worthless(self, types: Any, strikes: Any) -> Any:
        """Definition 2.1: only options that pay nothing while it is unhit may expire before it."""
        return np.any([(types == x.type) & x.is_past(strikes) for x in self.barriers], axis=0)

    @property
    def early_options(self) -> str:
        """Those options, in words."""
        sides = {"call": "above", "put": "below"}
        return " or ".join(
            f"a {x.type} struck at or {sides[x.type]} the barrier {x.level:.10g}"
            for x in self.barriers
        )

    @property
    def terms(self) -> str:
        """As a heading gives them."""
        rebate = f", rebate {self.rebate:.10g}" if self.rebate else ""
        levels = f"strike {self.strike:.10g}, barrier {self.barrier:.10g}"
        return f"{levels}, maturity {self.maturity:.6g}{rebate}"

    def why_hit(self, spot: float) -> str:
        """Empty if this spot is not past a barrier."""
        return "".join(
            f"spot {spot:.10g} is at or past the barrier {x.level:.10g}, "
            f"so this {self.type} is already hit"
            for x in self.barriers
            if x.is_past(spot)
        )

    def why_worthless(self) -> str:
        """Empty if it can pay."""
        owed = self.if_unhit
        if self.if_hit != Claim() or owed.bond or owed.most(self.corridor):
            return ""
        side = "below" if owed.is_call else "above"
        return (
            f"this {self.type} is knocked out before it can pay; Definition 2.1 needs the strike "
            f"{self.strike:.10g} {side} the barrier {self.corridor[owed.is_call]:.10g}"
        )
