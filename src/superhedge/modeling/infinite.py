"""A parameter that takes every value of a range, and inequalities that narrow such ranges."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core import Reals, value
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.constraint import Constraint, IndexedConstraint, ScalarConstraint
from pyomo.core.base.initializer import Initializer
from pyomo.core.base.param import IndexedParam, Param, ScalarParam

from superhedge.errors import InputError
from superhedge.modeling.walk import leaves


@ModelComponentFactory.register("A parameter over whose whole range constraints must hold.")
class InfiniteParam(Param):
    """A constraint or cone that holds one must hold over its range: see `semi_infinite`.

    It may have index sets. `bounds` is (low, high), a dict of those by index, or a rule. A value
    serves only to evaluate expressions at one point: `semi_infinite` ignores it.
    """

    def __new__(cls, *sets: Any, **_: Any) -> Any:
        kind = (_Indexed if sets else _Scalar) if cls is InfiniteParam else cls
        return object.__new__(kind)

    def _declare(self, bounds: Any) -> dict[str, Any]:
        self._bounds_rule = Initializer(bounds, treat_sequences_as_mappings=False)
        return {"mutable": True, "within": Reals}

    def construct(self, data: Any = None) -> None:
        super().construct(data)
        for index in self.index_set():
            self[index]  # Pyomo makes a member when it is first asked for.

    def bounds_of(self, member: Any) -> tuple[float, float]:
        try:
            ends = list(self._bounds_rule(self.parent_block(), member.index()))
        except (TypeError, ValueError, KeyError):
            ends = []
        for leaf in leaves(*ends):
            if _is_infinite(leaf) or not leaf.is_fixed():
                kind = "InfiniteParam" if _is_infinite(leaf) else "variable"
                raise InputError(
                    f"the bounds of {member.name} hold the {kind} {leaf.name}, but must be "
                    "constants. Let a parameter s range over (0, 1), and write "
                    f"low + s * (high - low) in place of {member.name}"
                )
        try:
            low, high = (float(value(end, exception=False)) for end in ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not (math.isfinite(high - low) and low <= high):
            raise InputError(f"{member.name} needs finite bounds=(low, high), with low <= high")
        return low, high


class _Scalar(InfiniteParam, ScalarParam):
    def __init__(self, bounds: Any = None, **options: Any) -> None:
        ScalarParam.__init__(self, **self._declare(bounds), **options)


class _Indexed(InfiniteParam, IndexedParam):
    def __init__(self, *sets: Any, bounds: Any = None, **options: Any) -> None:
        IndexedParam.__init__(self, *sets, **self._declare(bounds), **options)


@ModelComponentFactory.register("Constraints on infinite parameters, which narrow their ranges.")
class InfiniteDomain(Constraint):
    """Declared like a `Constraint`, but on infinite parameters alone.

    The model's constraints need hold only at the values that meet every active one.
    """

    def __new__(cls, *sets: Any, **_: Any) -> Any:
        kind = (_IndexedDomain if sets else _ScalarDomain) if cls is InfiniteDomain else cls
        return object.__new__(kind)


class _ScalarDomain(InfiniteDomain, ScalarConstraint):
    def __init__(self, **options: Any) -> None:
        ScalarConstraint.__init__(self, ctype=InfiniteDomain, **options)


class _IndexedDomain(InfiniteDomain, IndexedConstraint):
    def __init__(self, *sets: Any, **options: Any) -> None:
        IndexedConstraint.__init__(self, *sets, ctype=InfiniteDomain, **options)


def _is_infinite(leaf: Any) -> bool:
    return leaf.is_component_type() and isinstance(leaf.parent_component(), InfiniteParam)


def infinite_parameters(*expressions: Any) -> list[Any]:
    """Those in these expressions, in the order of their names."""
    found = {id(x): x for x in leaves(*expressions) if _is_infinite(x)}
    return sorted(found.values(), key=lambda x: x.name)


@contextlib.contextmanager
def without_values(parameters: Sequence[Any]) -> Iterator[None]:
    """Whatever reads an expression takes a parameter that has a value for a constant."""
    values = [parameter._value for parameter in parameters]
    for parameter in parameters:
        parameter._value = Param.NoValue
    try:
        yield
    finally:
        for parameter, given in zip(parameters, values, strict=True):
            parameter._value = given
