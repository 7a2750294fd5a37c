"""Today's market and Heston parameters. Each class is a table of the case file."""

import datetime
import itertools
import math
from typing import Any, Self

import numpy as np
from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from superhedge.arrays import Array
from superhedge.hedging.state import State, check_parameter
from superhedge.pricing.carry import Carry, Curve
from superhedge.pricing.dynamics import LIMITS, Dynamics
from superhedge.pricing.heston import PARAMETERS
from superhedge.sections import Amount, Section


class Dividend(Section):
    """Spot drops by `share` at `t`. With `earliest`, the hedge holds for any ex-date from then."""

    t: float = Field(gt=0, le=100)
    share: float
    earliest: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if not 0 < self.share < 1:
            raise ValueError(f"share is a fraction of spot, 0.025 for 2.5%, not {self.share:g}")
        if (self.earliest or 0) >= self.t:
            raise ValueError("`earliest` must be before `t`")
        return self


def _rising(times: list[float]) -> None:
    for before, after in itertools.pairwise([0.0, *times]):
        if not before < after <= 100:
            cause = f"{after:g} follows {before:g}" if after <= 100 else f"is {after:g} in days?"
            raise ValueError(f"times are years, and must rise from above zero; {cause}")


class Market(Section):
    """Today. Rates are continuous and yearly: each a number, or rows of [time, zero rate]."""

    spot: Amount
    rate: Any
    dividend: Any = 0.0
    dividends: list[Dividend] | None = Field(None, max_length=100)
    date: datetime.date | None = None

    @field_validator("rate", "dividend")
    @classmethod
    def _curve(cls, given: Any) -> float | list[list[float]]:
        rows = given if isinstance(given, list) else [[1, given]]
        if not rows:
            raise ValueError("the curve is empty; give a number, or [[time, zero rate], ...]")
        for row in rows:
            pair = isinstance(row, list) and len(row) == 2
            if not (pair and all(type(x) in (int, float) and math.isfinite(x) for x in row)):
                raise ValueError(
                    f"must be a number, or [[time, zero rate], ...], not {given!r:.60}"
                )
            if abs(rate := row[1]) >= 1:
                raise ValueError(
                    f"{rate:g} means {rate:.0%} a year; for {rate:g}% write {rate / 100:g}"
                )
        _rising([time for time, _ in rows])
        return np.array(given, float).tolist()

    @field_validator("dividends")
    @classmethod
    def _in_order(cls, dividends: list[Dividend] | None) -> list[Dividend] | None:
        _rising([dividend.t for dividend in dividends or ()])
        return dividends or None

    @property
    def drops(self) -> tuple[tuple[float, float], ...]:
        return tuple((dividend.t, dividend.share) for dividend in self.dividends or ())

    @property
    def carry(self) -> Carry:
        return Carry(Curve(self.rate), Curve(self.dividend), self.drops)

    def zero_rates(self, years: float) -> dict[str, float]:
        """The flat rate and yield up to that time, without the discrete dividends."""
        given = {"rate": self.rate, "dividend": self.dividend}
        return {name: float(Curve(x).accrued(years)) / years for name, x in given.items()}

    def dynamics(self, heston: "Heston | State") -> Dynamics:
        rates: dict[str, Any] = {"rate": self.rate, "dividend": self.dividend, "drops": self.drops}
        rates.update(heston)
        return Dynamics(self.spot, **rates)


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
        check_parameter(str(field.field_name), number, LIMITS)
        return number

    def vector(self) -> Array:
        return np.array([getattr(self, name) for name in PARAMETERS], float)
