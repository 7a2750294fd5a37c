"""What is uncertain at the hit: the parameter set P."""

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from superhedge.arrays import Array, Mask
from superhedge.hedging.state import Limits, State, check_parameter
from superhedge.pricing.dynamics import LIMITS
from superhedge.pricing.heston import PARAMETERS
from superhedge.sections import Range, Section

MOST_SCENARIOS = 200


def _known(given: Mapping[str, float], names: Collection[str]) -> None:
    if unknown := sorted(set(given) - set(names)):
        raise ValueError(f"unknown key {unknown[0]}; the keys are {', '.join(names)}")


def _limits(info: ValidationInfo) -> Limits:
    """Of the case's parameters, which the loader gives as the context."""
    return info.context or LIMITS


def correlation_factor(matrix: Any, size: int) -> Array:
    """L with L L' = `matrix`, which must be a correlation matrix of this size."""
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise ValueError(f"the correlation must be a {size} by {size} matrix")
    matrix = np.array(matrix, float)
    if abs(matrix - matrix.T).max() > 1e-9 or abs(matrix.diagonal() - 1).max() > 1e-9:
        raise ValueError("the correlation must be symmetric, with ones on its diagonal")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-9:
        raise ValueError(
            f"the correlation is not positive semidefinite: eigenvalue {values[0]:.3g}"
        )
    return (vectors * np.sqrt(abs(values)))[:, values > 1e-12]


class ParameterEllipsoid(Section):
    """Each radius is how far its parameter can lie from `centre`, which defaults to p0."""

    radii: dict[str, float] = Field(min_length=1)
    centre: dict[str, float] = Field(default_factory=dict)
    correlation: list[list[float]] | None = None

    @model_validator(mode="after")
    def _valid(self, info: ValidationInfo) -> Self:
        _known(self.radii, _limits(info))
        _known(self.centre, tuple(self.radii))
        for name, number in self.centre.items():
            check_parameter(name, number, _limits(info))
        if min(self.radii.values()) <= 0:
            raise ValueError("radii must be above zero; leave a parameter out to fix it")
        if self._factor().shape[1] < len(self.radii):
            raise ValueError("the correlation is singular, so the ellipsoid is flat")
        return self

    def _factor(self) -> Array:
        size = len(self.radii)
        return (
            np.eye(size) if self.correlation is None else correlation_factor(self.correlation, size)
        )

    def middle(self, name: str, today: State) -> float:
        return self.centre.get(name, today.values[name])

    def holds(self, point: Mapping[str, Any], today: State) -> Any:
        offsets = [(point[k] - self.middle(k, today)) / radius for k, radius in self.radii.items()]
        rows = np.linalg.inv(self._factor()).tolist()
        return (
            sum(sum(c * x for c, x in zip(row, offsets, strict=True) if c) ** 2 for row in rows)
            <= 1
        )


class Uncertainty(Section):
    """The set P. A parameter that nothing here mentions stays at today's value."""

    v: Range | None = None
    kappa: Range | None = None
    theta: Range | None = None
    sigma: Range | None = None
    rho: Range | None = None
    others: dict[str, Range] = Field(default_factory=dict)  # the ranges of other dynamics
    gap: float = 0.0
    ellipsoid: ParameterEllipsoid | None = None
    inequalities: list[dict[str, float]] | None = Field(None, max_length=100)
    scenarios: list[dict[str, float]] | None = Field(None, min_length=1, max_length=MOST_SCENARIOS)

    @field_validator(*PARAMETERS)
    @classmethod
    def _valid(cls, ends: list[float] | None, field: ValidationInfo) -> list[float] | None:
        for end in ends or ():
            check_parameter(str(field.field_name), end, LIMITS)
        return ends

    @field_validator("scenarios")
    @classmethod
    def _valid_scenarios(
        cls, scenarios: list[dict[str, float]] | None, info: ValidationInfo
    ) -> object:
        for scenario in scenarios or ():
            _known(scenario, _limits(info))
            for name, number in scenario.items():
                check_parameter(name, number, _limits(info))
        return scenarios

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if not 0 <= self.gap < 1:
            raise ValueError(f"gap is a share of the barrier, such as 0.02, not {self.gap:g}")
        if self.scenarios and self.is_constrained:
            raise ValueError("scenarios cannot be combined with an ellipsoid or inequalities")
        varying = {"t", *self.ranges}
        varying |= set(self.ellipsoid.radii if self.ellipsoid else ())
        for row in self.inequalities or ():
            _known(row, ("t", *_limits(info), "min", "max"))
            used = {name for name, number in row.items() if number} - {"min", "max"}
            if not used or not {"min", "max"} & set(row):
                raise ValueError("write an inequality like {sigma = 1, rho = 0.5, max = 0.2}")
            if fixed := sorted(used - varying):
                raise ValueError(f"an inequality uses {fixed[0]}, so give {fixed[0]} a range too")
        return self

    @property
    def ranges(self) -> dict[str, list[float]]:
        return {name: ends for name in PARAMETERS if (ends := getattr(self, name))} | self.others

    @property
    def is_constrained(self) -> bool:
        return bool(self.ellipsoid or self.inequalities)

    def boxes(self, today: State) -> list[Array]:
        """Each has a low and a high row, and a column per parameter. `constraints` narrow them."""
        ranges = {name: self._range(name, today) for name in today.values}
        each = [ranges | {k: [x, x] for k, x in one.items()} for one in self.scenarios or [{}]]
        return [np.array(list(box.values()), float).T for box in each]

    def _range(self, name: str, today: State) -> list[float]:
        given = self.ranges.get(name)
        if not self.ellipsoid or name not in self.ellipsoid.radii:
            return given or [today.values[name]] * 2
        middle, radius = self.ellipsoid.middle(name, today), self.ellipsoid.radii[name]
        low, high = given or today.limits[name]
        return [float(np.clip(middle + side * radius, low, high)) for side in (-1, 1)]

    def box(self, today: State) -> Array:
        """The smallest box around the set."""
        boxes = np.array(self.boxes(today))
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    def constraints(self, point: Mapping[str, Any], today: State) -> list[Any]:
        """The inequalities on a point, whose entries are arrays or Pyomo variables."""
        found = [self.ellipsoid.holds(point, today)] if self.ellipsoid else []
        for row in self.inequalities or ():
            total = sum(c * point[name] for name, c in row.items() if name not in ("min", "max"))
            found += [total >= row["min"]] if "min" in row else []
            found += [total <= row["max"]] if "max" in row else []
        return found

    def contains(self, t: Array, parameters: Array, today: State) -> Mask:
        """For each time and row of parameters."""
        inside = np.zeros(len(t), bool)
        for low, high in self.boxes(today):
            inside |= ((parameters >= low) & (parameters <= high)).all(axis=1)
        point = {"t": t, **dict(zip(today.values, parameters.T, strict=True))}
        for holds in self.constraints(point, today):
            inside &= holds
        return inside
