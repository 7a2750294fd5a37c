"""The ranges of elementary functions over intervals, and of their first two derivatives.

NumPy's functions are not correctly rounded. Each is assumed to be within `ULPS` units in the last
place, and to be exact where it is zero at an argument of 0 or 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from superhedge.modeling.intervals.interval import EPS, Interval, down, hull, up

ULPS = 16
ONE, TWO, HALF = Interval.point(1.0), Interval.point(2.0), Interval.point(0.5)
Map = Callable[[Interval], Interval]


@dataclass(frozen=True)
class Function:
    """Its derivatives are undefined over an interval on which it is not smooth."""

    image: Map
    slope: Map
    bend: Map


def _at(function: Any, x: Any) -> Interval:
    y = function(x)
    is_root = (y == 0) & ((x == 0) | (x == 1))
    return Interval(np.where(is_root, y, down(y, ULPS)), np.where(is_root, y, up(y, ULPS)))


def _monotone(function: Any, x: Interval) -> Interval:
    """NumPy gives NaN at an end outside the function's domain."""
    return hull([_at(function, end) for end in x.ends])


def _may_meet(x: Interval, phase: float, period: float) -> Any:
    """Whether x may hold (phase + k) * period for a whole k."""
    first = x.low / period - phase
    last = x.high / period - phase
    doubt = 8 * EPS * (abs(first) + abs(last) + 1)
    return np.ceil(first - doubt) <= np.floor(last + doubt)


def _wave(function: Any, crest: float, x: Interval) -> Interval:
    ends = _monotone(function, x)
    low = np.where(_may_meet(x, crest + 0.5, math.tau), -1.0, ends.low)
    high = np.where(_may_meet(x, crest, math.tau), 1.0, ends.high)
    return Interval(low, high).within(-1.0, 1.0)


sin = partial(_wave, np.sin, 0.25)
cos = partial(_wave, np.cos, 0.0)
sinh = partial(_monotone, np.sinh)


def tan(x: Interval) -> Interval:
    return _monotone(np.tan, x).only_if(~_may_meet(x, 0.5, math.pi))


def exp(x: Interval) -> Interval:
    found = _monotone(np.exp, x)
    return found.within(np.where(x.low >= 0, 1.0, 0.0), np.where(x.high <= 0, 1.0, np.inf))


def log(x: Interval) -> Interval:
    return _monotone(np.log, x).only_if(x.low > 0)


def sqrt(x: Interval) -> Interval:
    found = _monotone(np.sqrt, x)
    return found.within(np.where(x.low >= 1, 1.0, 0.0), np.where(x.high <= 1, 1.0, np.inf))


def cosh(x: Interval) -> Interval:
    return _monotone(np.cosh, abs(x)).within(1.0, np.inf)


def tanh(x: Interval) -> Interval:
    return _monotone(np.tanh, x).within(-1.0, 1.0)


def real_power(base: Interval, exponent: Interval) -> Interval:
    """Undefined for a base below zero."""
    corners = [np.float_power(a, b) for a in base.ends for b in exponent.ends]
    found = hull([Interval(down(y, ULPS), up(y, ULPS)) for y in corners])
    is_rising = exponent.low >= 0
    found = found.within(0.0, np.where(is_rising & (base.high <= 1), 1.0, np.inf))
    is_defined = (base.low > 0) | ((base.low == 0) & is_rising)
    return found.only_if(is_defined & exponent.is_defined)


def whole_power(n: float, x: Interval) -> Interval:
    if n == 0:
        return ONE.only_if(x.is_defined)
    if n == 1:
        return x
    if n == 2:
        return x.square()
    exponent = Interval.point(n)
    if n % 2 == 0:
        return real_power(abs(x), exponent)
    ends = []
    for end in x.ends:
        size = real_power(abs(Interval(end, end)), exponent)
        ends.append(size * Interval.point(np.sign(end)))
    return hull(ends).only_if((n > 0) | (x.low > 0) | (x.high < 0))


def power(exponent: float) -> Function:
    p = Interval.point(exponent)
    factor = p * (p - ONE)
    if exponent % 1 == 0 and abs(exponent) < 2**52:
        return Function(
            partial(whole_power, exponent),
            lambda x: p * whole_power(exponent - 1, x),
            lambda x: factor * whole_power(exponent - 2, x),
        )
    return Function(
        lambda x: real_power(x, p),
        lambda x: p * real_power(x, p - ONE),
        lambda x: factor * real_power(x, p - TWO),
    )


def _inverse_root(x: Interval) -> Interval:
    return ONE / sqrt(x)


def _inverse_root_cubed(x: Interval) -> Interval:
    return ONE / (x * sqrt(x))


_LOG_TEN = log(Interval.point(10.0))
RECIPROCAL = Function(
    lambda x: ONE / x, lambda x: -ONE / x.square(), lambda x: TWO / (x * x.square())
)
FUNCTIONS: dict[Any, Function] = {
    np.exp: Function(exp, exp, exp),
    np.log: Function(log, RECIPROCAL.image, RECIPROCAL.slope),
    np.log10: Function(
        lambda x: log(x) / _LOG_TEN,
        lambda x: RECIPROCAL.image(x) / _LOG_TEN,
        lambda x: RECIPROCAL.slope(x) / _LOG_TEN,
    ),
    np.sqrt: Function(
        sqrt, lambda x: HALF / sqrt(x), lambda x: -HALF.square() * _inverse_root_cubed(x)
    ),
    np.sin: Function(sin, cos, lambda x: -sin(x)),
    np.cos: Function(cos, lambda x: -sin(x), lambda x: -cos(x)),
    np.tan: Function(
        tan, lambda x: ONE + tan(x).square(), lambda x: TWO * tan(x) * (ONE + tan(x).square())
    ),
    np.sinh: Function(sinh, cosh, sinh),
    np.cosh: Function(cosh, sinh, cosh),
    np.tanh: Function(
        tanh, lambda x: ONE - tanh(x).square(), lambda x: TWO * tanh(x) * (tanh(x).square() - ONE)
    ),
    np.arcsin: Function(
        partial(_monotone, np.arcsin),
        lambda x: _inverse_root(ONE - x.square()),
        lambda x: x * _inverse_root_cubed(ONE - x.square()),
    ),
    np.arccos: Function(
        partial(_monotone, np.arccos),
        lambda x: -_inverse_root(ONE - x.square()),
        lambda x: -x * _inverse_root_cubed(ONE - x.square()),
    ),
    np.arctan: Function(
        partial(_monotone, np.arctan),
        lambda x: ONE / (ONE + x.square()),
        lambda x: -TWO * x / (ONE + x.square()).square(),
    ),
    np.arcsinh: Function(
        partial(_monotone, np.arcsinh),
        lambda x: _inverse_root(ONE + x.square()),
        lambda x: -x * _inverse_root_cubed(ONE + x.square()),
    ),
    np.arccosh: Function(
        partial(_monotone, np.arccosh),
        lambda x: _inverse_root(x.square() - ONE),
        lambda x: -x * _inverse_root_cubed(x.square() - ONE),
    ),
    np.arctanh: Function(
        lambda x: _monotone(np.arctanh, x).only_if(abs(x).high < 1),
        lambda x: ONE / (ONE - x.square()),
        lambda x: TWO * x / (ONE - x.square()).square(),
    ),
}
