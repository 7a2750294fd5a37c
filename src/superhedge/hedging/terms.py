"""Today's market and Heston parameters. Each class is a table of the case file."""

import datetime
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from superhedge.arrays import Array
from superhedge.pricing.carry import Carry, Curve
from superhedge.pricing.dynamics import LIMITS, Dynamics
from superhedge.pricing.heston import PARAMETERS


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

    @property
    def carry(self) -> Carry:
        return Carry(Curve(self.rate), Curve(self.dividend))

    def dynamics(self, heston: "Heston") -> Dynamics:
        return Dynamics(self.spot, **dict(heston), rate=self.rate, dividend=self.dividend)


class Heston(Section):
    """Heston parameters, such as today's p0."""

    v: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    @field_validator(*PARAMETERS)
    @classmethod
    def _valid(cls, number: float, field: ValidationInfo) -> float:
        check_parameter(str(field.field_name), number)
        return number

    def vector(self) -> Array:
        return np.array([getattr(self, name) for name in PARAMETERS], float)
