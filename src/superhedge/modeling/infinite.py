"""A parameter that takes every value of a range."""

import math
from typing import Any

from pyomo.core import Reals, value
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.initializer import Initializer
from pyomo.core.base.param import IndexedParam, Param, ScalarParam

from superhedge.errors import InputError


@ModelComponentFactory.register("A parameter over whose whole range constraints must hold.")
class InfiniteParam(Param):
    """A constraint or cone that holds one must hold over its range: see `semi_infinite`.

    It may have index sets. `bounds` is (low, high), a dict of those by index, or a rule. It has no
    value, so any other solver refuses the model.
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
            given = self._bounds_rule(self.parent_block(), member.index())
            low, high = (float(value(end)) for end in given)
        except (TypeError, ValueError, KeyError):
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
