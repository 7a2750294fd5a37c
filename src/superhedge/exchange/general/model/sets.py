"""The set over which a constraint must hold: a box, narrowed by the model's InfiniteDomains."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.general.model.conic_set import ConicSet
from superhedge.exchange.general.model.expressions import has_calls, substituted
from superhedge.exchange.general.model.lifting import absolute_split
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.formula import Formula
from superhedge.modeling.infinite import infinite_parameters

MOST_KINKS = 6  # absolute values in one side; each doubles the smooth sides that replace it


class IndexSet:
    """`sides` are those of the InfiniteDomains, and `ranges` has a row for each parameter."""

    def __init__(self, parameters: list[Any], sides: list[Statement]) -> None:
        self.parameters, self.sides = parameters, sides
        ends = [x.parent_component().bounds_of(x) for x in parameters]
        self.ranges = np.reshape(ends, (-1, 2)).astype(float)
        for side in sides:
            if has_calls(side.entries[0, 0]):
                raise InputError(f"the InfiniteDomain {side.name} may not call a callback")

    @functools.cached_property
    def conic(self) -> ConicSet:
        """The set that the box and the conic sides make, which holds this one."""
        found = ConicSet(self.parameters, self.ranges, self.sides)
        if found.is_empty():
            raise InputError(self.empty(proved=True))
        if self.sides and (loose := found.loose()).any():
            return ConicSet(self.parameters, found.box(loose, margin=1), self.sides)
        return found

    def empty(self, proved: bool) -> str:
        names = ", ".join(dict.fromkeys(x.owner.parent_component().name for x in self.sides))
        found = "meets" if proved else "was found that meets"
        return (
            f"the InfiniteDomain {names} is empty: no point within the bounds of its parameters "
            f"{found} it"
        )

    def tight_ranges(self) -> Array:
        """A box around the set, so that a grid resolves a set that is small within its bounds."""
        if not self.sides:
            return self.ranges
        # Where the set only touches the box, rounding would leave it a corner that is hard to hit.
        return self.conic.box(np.ones(len(self.ranges), bool), margin=0.02)

    def constraints_on(self, point: Sequence[Any]) -> list[Any]:
        """The sides as Pyomo constraints on these variables, without kinks where that is cheap."""
        new = {id(x): coordinate for x, coordinate in zip(self.parameters, point, strict=False)}
        found = []
        for side in self.sides:
            slack = substituted(side.entries[0, 0], new)
            split = absolute_split(slack)
            if side.kind == "zero":
                found.append(slack == 0)
            elif 0 < len(split.norms) <= MOST_KINKS:
                found += [part >= 0 for part in split.by_signs()]
            else:
                found.append(slack >= 0)
        return found

    def inequalities(self) -> list[Any]:
        """Expressions that are all at most zero in the set, and only there."""
        excess = [_excess(side) for side in self.sides]
        return excess + [side.entries[0, 0] for side in self.sides if side.kind == "zero"]

    def outside(self, points: Array) -> Mask:
        """Or so near the edge that rounding decides."""
        formula, slots = self._formula
        found = np.zeros(len(points), bool)
        for slack in formula(points.real.T[slots]):
            found |= ~np.greater(slack, 1e-14)
        return found

    @functools.cached_property
    def _formula(self) -> tuple[Formula, list[int]]:
        # A point on an equality misses it by rounding.
        slacks = [
            1e-9 - abs(side.entries[0, 0]) if side.kind == "zero" else side.entries[0, 0]
            for side in self.sides
        ]
        formula, slot = Formula(slacks, {}), {id(x): j for j, x in enumerate(self.parameters)}
        return formula, [slot[id(x)] for x in formula.inputs]


def _excess(side: Statement) -> Any:
    """A bound on a root is squared and rounded up, since intervals follow a sum of squares well."""
    _, body, upper = side.owner.to_bounded_expression()
    is_root = isinstance(body, UnaryFunctionExpression) and body.getname() == "sqrt"
    if not (is_root and side.role == "upper") or infinite_parameters(upper) or value(upper) < 0:
        return -side.entries[0, 0]
    return body.args[0] - math.nextafter(value(upper) ** 2, math.inf)


class IndexSets:
    """A model's. Constraints with the same parameters share one."""

    def __init__(self, sides: list[Statement]) -> None:
        self._sides = sides
        self._reads = [infinite_parameters(side.entries[0, 0]) for side in sides]
        self._known: dict[frozenset[int], IndexSet] = {}

    def of(self, parameters: Sequence[Any]) -> IndexSet:
        """With every parameter that an InfiniteDomain ties to these, however indirectly."""
        tied = {id(x): x for x in parameters}
        used = [False] * len(self._sides)
        while True:
            touched = [any(id(x) in tied for x in reads) for reads in self._reads]
            if touched == used:
                break
            used = touched
            tied |= {id(x): x for k in np.flatnonzero(used) for x in self._reads[k]}
        if (key := frozenset(tied)) not in self._known:
            sides = [self._sides[k] for k in np.flatnonzero(used)]
            self._known[key] = IndexSet(infinite_parameters(*tied.values()), sides)
        return self._known[key]

    def unused(self) -> list[IndexSet]:
        """The narrowed sets that no constraint has asked for."""
        asked = {key for keys in self._known for key in keys}
        found = [self.of(reads) for reads in self._reads if id(reads[0]) not in asked]
        return list({id(one): one for one in found}.values())
