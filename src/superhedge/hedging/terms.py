"""The option, the market and the uncertainty. Each class is a table of the case file."""

import datetime
import re
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from superhedge.arrays import Array
from superhedge.pricing.heston import PARAMETERS

LIMITS = {"v": (0, 10), "kappa": (0, 1000), "theta": (0, 10), "sigma": (0, 20), "rho": (-1, 1)}
LONGEST = 100


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


def _ordered(ends: list[float]) -> list[float]:
    if len(ends) != 2:
        raise ValueError(f"must be [low, high], not {ends}")
    if ends[0] > ends[1]:
        raise ValueError(f"the range {ends} is reversed; write {ends[::-1]}")
    return ends


def check_parameter(name: str, number: float) -> None:
    low, high = LIMITS[name]
    if not low <= number <= high:
        variance = name in ("v", "theta") and number > high
        hint = "; it is a variance, so 20% volatility is 0.04" if variance else ""
        raise ValueError(f"{name} must lie between {low} and {high}, not {number:g}{hint}")


Range = Annotated[list[float], AfterValidator(_ordered)]
Amount = Annotated[float, Field(ge=1e-9, le=1e12)]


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

    def is_hit(self, spot: Any) -> Any:
        return self.direction * (spot - self.barrier) >= 0

    def vanilla_payoff(self, spots: Array) -> Array:
        return np.maximum((spots - self.strike) * (1 if self.is_call else -1), 0.0)

    def due(self, spots: Array) -> Array:
        """What is owed at maturity if the barrier was never hit: b2(s)."""
        return (
            np.full(np.shape(spots), self.rebate) if self.knocks_in else self.vanilla_payoff(spots)
        )


class Market(Section):
    """Today. Rates are continuous and yearly."""

    spot: Amount
    rate: float
    dividend: float = 0.0
    date: datetime.date | None = None

    @field_validator("rate", "dividend")
    @classmethod
    def _as_fraction(cls, rate: float) -> float:
        if abs(rate) >= 1:
            raise ValueError(
                f"{rate:g} means {rate:.0%} a year; for {rate:g}% write {rate / 100:g}"
            )
        return rate

    def years_to(self, day: datetime.date) -> float:
        """Actual days over 365."""
        if self.date is None:
            raise ValueError(f"the date {day} needs today's date: set market.date")
        return (day - self.date).days / 365


class Heston(Section):
    """Heston parameters, such as today's p0."""

    v: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    @field_validator(*PARAMETERS)
    @classmethod
    def _valid(cls, number: float, field: Any) -> float:
        check_parameter(field.field_name, number)
        return number

    def vector(self) -> Array:
        return np.array([getattr(self, name) for name in PARAMETERS], float)
