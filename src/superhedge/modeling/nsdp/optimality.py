"""How far a point and its duals are from a local optimum, whichever method found them."""

from dataclasses import dataclass

import numpy as np
from pyomo.opt import TerminationCondition as Stop

from superhedge.arrays import Array
from superhedge.modeling.nsdp.problem import Functions
from superhedge.modeling.nsdp.settings import Settings


@dataclass(frozen=True)
class Point:
    """x, with the values and slopes of f and c there."""

    x: Array
    cost: float
    rows: Array
    gradient: Array
    jacobian: Array

    @classmethod
    def at(cls, functions: Functions, x: Array) -> "Point":
        return cls(x, *functions.values(x), *functions.slopes(x))

    @property
    def sizes(self) -> Array:
        """A large move of each variable."""
        return np.maximum(abs(self.x), 1.0)


@dataclass(frozen=True)
class Residuals:
    """`violation` is in the model's units. The others are relative to the size of their terms."""

    violation: float
    stationarity: float
    complementarity: float
    dual_violation: float

    def feasible(self, settings: Settings) -> bool:
        return self.violation <= settings.constr_viol_tol

    def optimal(self, settings: Settings) -> bool:
        worst = max(self.stationarity, self.complementarity, self.dual_violation)
        return self.feasible(settings) and worst <= settings.tol


@dataclass(frozen=True)
class Outcome:
    """Why a method stopped, and where."""

    stop: Stop
    message: str
    point: Point
    residuals: Residuals
    duals: Array

    @classmethod
    def judged(
        cls,
        point: Point,
        duals: Array,
        found: Residuals,
        settings: Settings,
        stop: Stop | None,
        cause: str,
    ) -> "Outcome":
        """Only the residuals can make a point optimal or feasible. `stop` is a limit, if any."""
        if found.optimal(settings):
            return cls(Stop.locallyOptimal, "a local optimum was found", point, found, duals)
        if stop == Stop.unbounded and not found.feasible(settings):
            stop = None
        if stop is not None:
            return cls(stop, cause, point, found, duals)
        if found.feasible(settings):
            message = f"the point is feasible, but not shown to be a local optimum ({cause})"
            return cls(Stop.feasible, message, point, found, duals)
        message = f"no feasible point was found, which does not prove that there is none ({cause})"
        return cls(Stop.noSolution, message, point, found, duals)


def cost_scale(functions: Functions, point: Point) -> float:
    """A large change of the objective. Its curvature counts, as the point may be stationary."""
    bends = functions.curvature(point.x, np.zeros(len(point.rows))).diagonal()
    changes = abs(point.gradient) * point.sizes + abs(bends) * point.sizes**2 / 2
    return float(changes.max()) or 1.0


def violation(functions: Functions, rows: Array) -> float:
    worst = float(abs(rows[: functions.equalities]).max(initial=0.0))
    return max([worst, *(float(-cone.least(rows[part]).min()) for cone, part in functions.cones)])


def residuals(functions: Functions, point: Point, duals: Array, unit: float) -> Residuals:
    """`unit` is the size below which an objective or a slope counts as zero."""
    imbalance = abs(point.gradient - duals @ point.jacobian)
    terms = abs(point.gradient) + abs(duals) @ abs(point.jacobian)
    inside = slice(functions.equalities, None)
    gap = abs(float(duals[inside] @ point.rows[inside]))
    outside = 0.0
    for cone, part in functions.cones:
        outside = max(outside, -cone.least(duals[part]).min() / max(abs(duals[part]).max(), unit))
    return Residuals(
        violation(functions, point.rows),
        float((imbalance / np.maximum(terms, unit)).max(initial=0.0)),
        gap / max(abs(point.cost), unit),
        float(outside),
    )
