"""A Pyomo model as arrays: minimise f(x), with some rows of c(x) zero and the rest in cones."""

from collections import defaultdict
from typing import Any, Protocol

import numpy as np
from pyomo.core import Block

from superhedge.arrays import Array
from superhedge.errors import InputError, SolverError
from superhedge.modeling.conic.cones import ConicBlock, PSDCone
from superhedge.modeling.nlp.full_space import FullSpace
from superhedge.modeling.nlp.ipopt import BLOCKS
from superhedge.modeling.nsdp.algebra import Cone, Orthant, SecondOrder, Semidefinite
from superhedge.modeling.nsdp.products import Products, factors, split
from superhedge.modeling.nsdp.symmetry import require_symmetric

NO_BOUND = 1e19


class Functions(Protocol):
    """What the barrier method minimises. Where there is no value, `ArithmeticError` is raised."""

    equalities: int  # they are the first rows
    cones: list[tuple[Cone, slice]]

    def values(self, x: Array) -> tuple[float, Array]:
        """f and c."""

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The gradient of f and the Jacobian of c."""

    def curvature(self, x: Array, duals: Array, factor: float = 1.0) -> Array:
        """The Hessian of factor * f - duals @ c."""


def entries_of(cone: Any) -> list[Any]:
    """In the order of `algebra.py`."""
    if isinstance(cone, PSDCone):
        return [cone.lower.get((i, j), 0.0) for i in range(cone.size) for j in range(i + 1)]
    return [cone.bound, *cone.entries]


class Problem:
    """The `Functions` of a model. x holds the variables that can move.

    The *sources* are the rows of `space` and then its variables. Each row of c is one source, less
    a bound, times a weight. The rows are equalities, bounds on variables, inequalities and cones.
    """

    def __init__(self, model: Block) -> None:
        groups = _grouped(model)
        self.members = [member for _, members in groups for member in members]
        require_symmetric(self.members)
        entries = [entry for member in self.members for entry in entries_of(member.cone)]
        rests, terms = split(entries)
        # A last row, which is never read, tells `space` of the variables that only products hold.
        rests.append(sum(factors(terms)))
        self.space = space = FullSpace(model, cone_rows=rests, solver="nsdp", differences=True)
        low, high = np.array(space.limits, float)
        if (low > high).any():
            crossed = space.variables[int(np.argmax(low > high))]
            raise InputError(f"the lower bound of {crossed.name} is above its upper bound")
        self.free = np.flatnonzero(low < high)
        if not len(self.free):
            raise SolverError("the model has no free variable")
        self.low = np.where(low > -NO_BOUND, low, -np.inf)[self.free]
        self.high = np.where(high < NO_BOUND, high, np.inf)[self.free]
        self._whole = np.clip(space.start, low, high)
        self.start = self._whole[self.free]
        self._lay_out(groups, len(entries))
        self._jacobian_at = space.jacobianstructure()
        self._products = Products(terms, space.variables, len(space.algebraic), self.height)

    def _lay_out(self, groups: list[tuple[Any, list[Any]]], entries: int) -> None:
        space = self.space
        self.height = int(space.edges[-1])
        low, high = np.hstack([np.reshape(space.sides, (2, -1)), space.limits])
        conic = np.arange(entries) + len(space.algebraic)
        plain = np.r_[: len(space.algebraic), space.edges[0] : self.height]
        self._source, self._weight, self._bound = np.empty(0, int), np.empty(0), np.empty(0)
        self.cones: list[tuple[Cone, slice]] = []

        def add(source: Array, weight: Any, bounds: Array) -> slice:
            first = len(self._source)
            self._source = np.append(self._source, source)
            self._weight = np.append(self._weight, weight * np.ones(len(source)))
            self._bound = np.append(self._bound, bounds[source])
            return slice(first, len(self._source))

        def add_sides(source: Array) -> slice:
            lower = add(source[low[source] > -NO_BOUND], 1.0, low)
            upper = add(source[high[source] < NO_BOUND], -1.0, high)
            return slice(lower.start, upper.stop)

        equal = low[plain] == high[plain]
        self.equalities = add(plain[equal], 1.0, low).stop
        self.bound_rows = add_sides(self.height + self.free)
        last = add_sides(plain[~equal]).stop
        if last > self.equalities:
            self.cones.append((Orthant(last - self.equalities), slice(self.equalities, last)))
        for cone, _ in groups:
            own, conic = np.split(conic, [len(cone.identity)])
            self.cones.append((cone, add(own, np.tile(cone.weights, cone.count), low)))

    def whole(self, x: Array) -> Array:
        """The values of all of `space.variables`."""
        whole = self._whole.copy()
        whole[self.free] = x
        return whole

    def values(self, x: Array) -> tuple[float, Array]:
        if not ((self.low <= x) & (x <= self.high)).all():
            raise ArithmeticError("a grey box may have no value outside the bounds")
        whole = self.whole(x)
        cost = self.space.objective(whole)
        rows = self.space.constraints(whole) + self._products.values(whole)
        sources = np.concatenate([rows, whole])
        if not np.isfinite(cost) or not np.isfinite(sources).all():
            raise ArithmeticError("a value is not finite")
        return cost, self._weight * (sources[self._source] - self._bound)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        whole = self.whole(x)
        sources = np.eye(self.height + len(whole), len(whole), -self.height)
        np.add.at(sources, self._jacobian_at, self.space.jacobian(whole))
        sources[: self.height] += self._products.jacobian(whole)
        jacobian = self._weight[:, None] * sources[self._source][:, self.free]
        return self.space.gradient(whole)[self.free], jacobian

    def curvature(self, x: Array, duals: Array, factor: float = 1.0) -> Array:
        whole = self.whole(x)
        multipliers = -self.by_source(duals)[: self.height]
        lower = np.zeros((len(whole), len(whole)))
        entries = self.space.hessian(whole, multipliers, factor)
        np.add.at(lower, self.space.hessianstructure(), entries)
        hessian = lower + np.tril(lower, -1).T + self._products.hessian(multipliers)
        return hessian[self.free][:, self.free]

    def by_source(self, duals: Array) -> Array:
        """The rise of f per unit rise of each source's binding bound."""
        return np.bincount(self._source, self._weight * duals, self.height + len(self._whole))

    def by_row(self, rises: Array) -> Array:
        """The inverse of `by_source`. Of two bounds, the one with the right sign gets the dual."""
        duals = rises[self._source] / self._weight
        for cone, rows in self.cones:
            if isinstance(cone, Orthant):
                duals[rows] = np.maximum(duals[rows], 0.0)
        return duals

    def by_member(self, packed: Array) -> list[Array]:
        """A matrix or a vector for each of `members`."""
        found: list[Array] = []
        for cone, rows in self.cones:
            if not isinstance(cone, Orthant):
                found.extend(cone.members(packed[rows]))
        return found


def _grouped(model: Block) -> list[tuple[Any, list[Any]]]:
    """The active cones by kind and size, since NumPy takes a whole group in one call."""
    groups: dict[tuple[type, int], list[Any]] = defaultdict(list)
    for member in model.component_data_objects(ConicBlock, active=True, descend_into=BLOCKS):
        if isinstance(member.cone, PSDCone):
            groups[Semidefinite, member.cone.size].append(member)
        else:
            groups[SecondOrder, 1 + len(member.cone.entries)].append(member)
    return [(kind(len(members), size), members) for (kind, size), members in groups.items()]
