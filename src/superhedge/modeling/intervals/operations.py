"""Each step of a `Formula`, on an interval and a Taylor model that tighten each other."""

import functools
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superhedge.modeling import formula as steps
from superhedge.modeling.formula import Formula
from superhedge.modeling.intervals import elementary, taylor
from superhedge.modeling.intervals.elementary import FUNCTIONS, HALF, Function
from superhedge.modeling.intervals.guards import Place
from superhedge.modeling.intervals.interval import Interval, hull, up
from superhedge.modeling.intervals.taylor import Taylor, choose


@dataclass(frozen=True)
class Bounds:
    """Two enclosures of one value. The model's error is not finite where it may be undefined."""

    range: Interval
    model: Taylor

    @classmethod
    def number(cls, x: float) -> "Bounds":
        point = Interval.point(x)
        return cls(point, Taylor(point.low, {}, 0 * point.low, {}))

    @classmethod
    def coordinate(cls, axis: int, low: Any, high: Any) -> "Bounds":
        middle, radius = Interval(low, high).middle_and_radius()
        return cls(Interval(low, high), Taylor(middle, {(axis,): radius}, 0.0, {}))


def can_enclose(formula: Formula) -> bool:
    return all(operation is None or operation in RULES for operation, _ in formula.steps)


def enclose(
    formula: Formula, inputs: Sequence[Bounds], guarded: Collection[Place] = ()
) -> list[Bounds]:
    """Of each of its results. A `guarded` operand counts as zero where it is below zero."""
    found: dict[int, Bounds] = {}
    last_use = {}
    for k, (operation, operands) in enumerate([*formula.steps, (True, formula.results)]):
        if operation is not None:
            last_use.update({x: k for x in operands if type(x) is int})

    def read(operands: list[Any]) -> list[Bounds]:
        return [found[x] if type(x) is int else Bounds.number(x) for x in operands]

    with np.errstate(all="ignore"):
        for k, (operation, operands) in enumerate(formula.steps):
            if operation is None:
                found[k] = inputs[operands]
                continue
            given = read(operands)
            given = [positive_part(x) if (k, j) in guarded else x for j, x in enumerate(given)]
            found[k] = RULES[operation](*given)
            for spent in {x for x in operands if type(x) is int and last_use[x] == k}:
                del found[spent]
        return read(formula.results)


def _best(found: Interval, model: Taylor, *operands: Bounds) -> Bounds:
    """Where the model says less than the interval, the interval becomes the model."""
    found = found.within(*model.span())
    is_useful = np.isfinite(model.size + model.error) & (model.error <= found.high - found.low)
    if not np.all(is_useful):
        shares = taylor.added(x.model.shares() for x in operands)
        model = choose(is_useful, model, Taylor.around(found, shares))
    return Bounds(found, model)


def total(*terms: Bounds) -> Bounds:
    found = functools.reduce(operator.add, (x.range for x in terms))
    return _best(found, taylor.total([x.model for x in terms]), *terms)


def negative(x: Bounds) -> Bounds:
    return Bounds(-x.range, -x.model)


def difference(x: Bounds, y: Bounds) -> Bounds:
    return total(x, negative(y))


def product(x: Bounds, y: Bounds) -> Bounds:
    return _best(x.range * y.range, x.model * y.model, x, y)


def square(x: Bounds) -> Bounds:
    return _best(x.range.square(), x.model * x.model, x)


def quotient(x: Bounds, y: Bounds) -> Bounds:
    inverse = composed(elementary.RECIPROCAL, y)
    return _best(x.range / y.range, x.model * inverse.model, x, y)


def composed(function: Function, x: Bounds) -> Bounds:
    """Taylor's theorem about the model's constant, with Lagrange's remainder."""
    image, shares = function.image(x.range), x.model.shares()
    if not shares:
        return Bounds(image, Taylor.around(image))
    centre = Interval.point(x.model.constant)
    between = hull([centre, x.range])
    step = replace(x.model, constant=0.0)
    bend = Taylor.around(HALF * function.bend(between), shares)
    slope = Taylor.around(function.slope(centre)) + bend * step
    return _best(image, Taylor.around(function.image(centre)) + slope * step, x)


def power(base: Bounds, exponent: Bounds) -> Bounds:
    low, high = exponent.range.low, exponent.range.high
    if np.ndim(low) == 0 and low == high:
        return base if low == 1 else composed(elementary.power(float(low)), base)
    logarithm = product(exponent, composed(FUNCTIONS[np.log], base))
    model = composed(FUNCTIONS[np.exp], logarithm).model
    return _best(elementary.real_power(base.range, exponent.range), model, base, exponent)


def absolute(x: Bounds) -> Bounds:
    """Across its kink, it lies between its chord and the parallel line through zero."""
    below = np.maximum(-x.range.low, 0.0)
    above = np.maximum(x.range.high, 0.0)
    slope = np.nan_to_num((above - below) / (above + below)).clip(-1, 1)
    gap = up(np.maximum((1 + slope) * below, (1 - slope) * above), 2)
    line = Taylor(slope, {}, 0.0, {}) * x.model
    return _best(abs(x.range), line + Taylor.around(Interval(0.0, gap), x.model.shares()), x)


def positive_part(x: Bounds) -> Bounds:
    found = Interval(np.maximum(x.range.low, 0.0), np.maximum(x.range.high, 0.0))
    return _best(found, Taylor(0.5, {}, 0.0, {}) * (x.model + absolute(x).model), x)


def comparison(test: Callable[[Any], Any], x: Bounds) -> Bounds:
    """1 where a test that holds for low values is passed, and 0 where it is not."""
    found = Interval(1.0 * test(x.range.high), 1.0 * test(x.range.low)).only_if(x.range.is_defined)
    return Bounds(found, Taylor.around(found, x.model.shares()))


def choice(condition: Bounds, then: Bounds, otherwise: Bounds) -> Bounds:
    """A branch may be undefined in a box where it is surely not taken."""
    truth = abs(condition.range)
    holds, fails = truth.low > 0, truth.high == 0
    either = hull([then.range, otherwise.range])
    low = np.where(holds, then.range.low, np.where(fails, otherwise.range.low, either.low))
    high = np.where(holds, then.range.high, np.where(fails, otherwise.range.high, either.high))
    # The value is `otherwise`, plus all or none of the difference.
    jump = hull([difference(then, otherwise).range, Interval.point(0.0)])
    shares = taylor.added(x.model.shares() for x in (condition, then, otherwise))
    model = choose(fails, otherwise.model, otherwise.model + Taylor.around(jump, shares))
    found = Interval(low, high).only_if(truth.is_defined)
    return _best(found, choose(holds, then.model, model), condition, then, otherwise)


RULES: dict[Any, Callable[..., Bounds]] = {
    steps.total: total,
    operator.neg: negative,
    operator.sub: difference,
    operator.mul: product,
    np.square: square,
    np.divide: quotient,
    np.float_power: power,
    steps.absolute: absolute,
    steps.is_negative: functools.partial(comparison, steps.is_negative),
    steps.is_not_positive: functools.partial(comparison, steps.is_not_positive),
    np.where: choice,
    **{name: functools.partial(composed, function) for name, function in FUNCTIONS.items()},
}
