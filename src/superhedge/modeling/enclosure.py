"""What a formula can do between the points at which it is sampled.

A narrow window such as exp(-((t - c) / w)^2) is flat at every sample, but its argument is not. So
each function is judged by the range of its argument. Where that is too wide for samples to follow
the function, interval arithmetic stands in for them. Rounding is not directed.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling import formula as steps
from superhedge.modeling.formula import Formula

Interval = tuple[Any, Any]  # numbers, or arrays with an entry for each sample
Hull = Callable[[Array], Interval]  # the range of a smooth function, from its samples

WIDEST = 2.0  # range of an argument over which a few samples follow exp or sin
NEGLIGIBLE = 1e-6  # of the widest enclosure; a narrower one is not worth splitting the box for


@dataclass(frozen=True)
class Enclosure:
    """`low` and `high` have a row for each expression, and a column for each sample.

    Each row is a smooth function, whose interpolant bounds the expression between the samples too.
    `steep` are the samples of the arguments that range too widely.
    """

    low: Array
    high: Array
    steep: list[Array]


def enclose(formula: Formula, inputs: Array, exact: Sequence[bool], hull: Hull) -> Enclosure | None:
    """From samples of the inputs in one box. None if those follow every function.

    An input is `exact` if its least and greatest values are among its samples.
    """
    if not formula.functions:
        return None
    samples = formula.trace(inputs)
    ranges: dict[int, Interval] = {}  # over the whole box
    loose: dict[int, Interval] = {}  # at each sample
    steep: list[tuple[float, Array]] = []

    def at_samples(x: int | float) -> Interval:
        if type(x) is not int:
            return everywhere((x, x))
        return loose.get(x, (samples[x], samples[x]))

    def everywhere(x: Interval) -> Interval:
        return np.full(inputs.shape[1], x[0]), np.full(inputs.shape[1], x[1])

    def over_box(operands: list[int | float]) -> list[Interval]:
        return [ranges[x] if type(x) is int else (x, x) for x in operands]

    def tighten(operands: list[int | float]) -> None:
        """Terms that cancel make interval arithmetic far too wide."""
        for x in operands:
            if type(x) is int and x not in loose:
                low, high = hull(samples[x])
                ranges[x] = np.fmax(ranges[x][0], low), np.fmin(ranges[x][1], high)

    with np.errstate(all="ignore"):
        for k, (operation, arguments) in enumerate(formula.steps):
            if operation is None:
                if k in formula.feeding:
                    ranges[k] = _ends(samples[k]) if exact[arguments] else hull(samples[k])
                continue
            is_followed = k not in formula.functions or _is_followed(operation, over_box(arguments))
            if not is_followed:
                tighten(arguments)
                is_followed = _is_followed(operation, over_box(arguments))
            if k in formula.feeding or not is_followed:
                ranges[k] = _image(operation, over_box(arguments))
            if not is_followed:
                loose[k] = everywhere(ranges[k])
                width = float(np.fmin(ranges[k][1] - ranges[k][0], 1.0))
                steep += [(width, samples[x]) for x in arguments if type(x) is int]
            elif any(type(x) is int and x in loose for x in arguments):
                given = [at_samples(x) for x in arguments]
                smooth = _smooth_image(operation, given, hull)
                loose[k] = smooth or everywhere(ranges.get(k) or _whole(operation, given, hull))
    if not steep:
        return None
    ends = np.empty((2, len(formula.results), inputs.shape[1]))
    for row, result in enumerate(formula.results):
        ends[0, row], ends[1, row] = at_samples(result)
    widest = max(width for width, _ in steep)
    return Enclosure(ends[0], ends[1], [x for width, x in steep if width >= NEGLIGIBLE * widest])


def _ends(values: Any) -> Interval:
    return np.min(values, axis=0), np.max(values, axis=0)


def _distance(x: Interval, place: float = 0.0) -> Any:
    return np.maximum(np.maximum(x[0] - place, place - x[1]), 0.0)


def _is_followed(operation: Any, given: list[Interval]) -> bool:
    """Whether the argument's range is small beside its distance from any kink, jump or pole."""
    low, high = x = given[-1]
    width = high - low
    if operation in (steps.is_negative, steps.is_not_positive):
        return bool(operation(low) == operation(high))
    if operation is steps.absolute:
        return bool(low >= 0 or high <= 0)
    if operation is np.float_power:
        base = given[0]
        power = max(abs(low), abs(high), WIDEST)
        in_base = power * (base[1] - base[0]) <= WIDEST * _distance(base)
        return bool(in_base and (not width or width * abs(np.log(base)).max() <= WIDEST))
    if operation in (np.exp, np.sin, np.cos, np.sinh, np.cosh):
        return bool(width <= WIDEST)
    if operation in (np.tanh, np.arctan, np.arcsinh):
        return bool(width <= max(_distance(x), 1.0))
    if operation in (np.arcsin, np.arccos, np.arctanh, np.arccosh):
        return bool(width <= min(_distance(x, -1.0), _distance(x, 1.0)))
    if operation is np.tan:
        return not _meets((low - width, high + width), np.pi / 2, np.pi)
    return bool(width <= _distance(x))  # a quotient, root or logarithm


def _smooth_image(operation: Any, given: list[Interval], hull: Hull) -> Interval | None:
    """Bounds that follow the operands from sample to sample, if the operation has such."""
    if operation in (steps.total, operator.sub, operator.neg, np.sqrt):
        return _image(operation, given)
    if operation is operator.mul:
        choices = [(a * b, a * b) for a in given[0] for b in given[1]]
    elif operation is np.divide and np.array_equal(*given[1]):
        choices = [(a / given[1][0], a / given[1][0]) for a in given[0]]
    elif operation is np.where:
        condition, then, otherwise = given
        choices = [then] if np.any(condition) else []
        if (_distance(_as_floats(condition)) == 0).any():
            choices.append(otherwise)
    else:
        return None
    low = _below([1.0 * low for low, _ in choices], hull)
    return low, -_below([-1.0 * high for _, high in choices], hull)


def _below(functions: list[Array], hull: Hull) -> Array:
    """A smooth function below all these. Their least would hide one's dip behind another."""
    least = functions[0]
    for other in functions[1:]:
        low, high = hull(other - least)
        if not np.isfinite(high - low):
            return np.full(len(least), -np.inf)
        # Whichever of the two has to be lowered less.
        least = least + min(low, 0.0) if -low <= high else other - max(high, 0.0)
    return least


def _whole(operation: Any, given: list[Interval], hull: Hull) -> Interval:
    return _image(operation, [(hull(low)[0], hull(high)[1]) for low, high in given])


def _as_floats(x: Interval) -> Interval:
    return np.asarray(x[0], float), np.asarray(x[1], float)


def _image(operation: Any, given: list[Interval]) -> Interval:
    """An end that is not a number is taken to be infinite."""
    given = [_as_floats(x) for x in given]
    rule = _RULES.get(operation)
    low, high = rule(*given) if rule else _monotone(operation, *given)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _monotone(operation: Any, x: Interval) -> Interval:
    least, most = _DOMAINS.get(operation, (-np.inf, np.inf))
    return _ends([1.0 * operation(np.clip(end, least, most)) for end in x])


def _sum(*terms: Interval) -> Interval:
    return sum(low for low, _ in terms), sum(high for _, high in terms)


def _product(x: Interval, y: Interval) -> Interval:
    corners = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in x for b in y]
    return _ends(np.broadcast_arrays(*corners))


def _quotient(x: Interval, y: Interval) -> Interval:
    return _product(x, _unless((y[0] <= 0) & (y[1] >= 0), (1 / y[1], 1 / y[0])))


def _absolute(x: Interval) -> Interval:
    return _distance(x), np.maximum(-x[0], x[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    is_whole = np.all((exponent[0] == exponent[1]) & (exponent[0] % 1 == 0))
    if not is_whole:
        base = base[0].clip(0), base[1].clip(0)
    nearest = np.clip(0.0, *base)  # to zero, where an even power turns
    corners = [np.float_power(a, b) for a in (*base, nearest) for b in exponent]
    has_pole = (base[0] < 0) & (base[1] >= 0) & (exponent[0] < 0)
    return _unless(has_pole, _ends(np.broadcast_arrays(*corners)))


def _choice(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    may_hold = (condition[0] != 0) | (condition[1] != 0)
    may_fail = _distance(condition) == 0
    lows = np.where(may_hold, then[0], np.inf), np.where(may_fail, otherwise[0], np.inf)
    highs = np.where(may_hold, then[1], -np.inf), np.where(may_fail, otherwise[1], -np.inf)
    return np.minimum(*lows), np.maximum(*highs)


def _cosine(x: Interval) -> Interval:
    low, high = _monotone(np.cos, x)
    low = np.where(_meets(x, np.pi, 2 * np.pi), -1.0, low)
    return low, np.where(_meets(x, 0.0, 2 * np.pi), 1.0, high)


def _meets(x: Interval, place: float, period: float) -> Any:
    return np.ceil((x[0] - place) / period) <= np.floor((x[1] - place) / period)


def _unless(has_pole: Any, x: Interval) -> Interval:
    return np.where(has_pole, -np.inf, x[0]), np.where(has_pole, np.inf, x[1])


# Every other operation is monotone in its one argument.
_RULES: dict[Any, Callable[..., Interval]] = {
    steps.total: _sum,
    operator.sub: lambda x, y: (x[0] - y[1], x[1] - y[0]),
    operator.mul: _product,
    np.divide: _quotient,
    steps.absolute: _absolute,
    np.square: lambda x: _monotone(np.square, _absolute(x)),
    np.cosh: lambda x: _monotone(np.cosh, _absolute(x)),
    np.float_power: _power,
    np.where: _choice,
    np.cos: _cosine,
    np.sin: lambda x: _cosine((x[0] - np.pi / 2, x[1] - np.pi / 2)),
    np.tan: lambda x: _unless(_meets(x, np.pi / 2, np.pi), _monotone(np.tan, x)),
}
_DOMAINS: dict[Any, Interval] = {
    **dict.fromkeys((np.sqrt, np.log, np.log10), (0, np.inf)),
    **dict.fromkeys((np.arcsin, np.arccos, np.arctanh), (-1, 1)),
    np.arccosh: (1, np.inf),
}
