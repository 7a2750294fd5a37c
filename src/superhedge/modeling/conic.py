"""Cones over affine expressions, as a component of ordinary Pyomo models."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo.core.base.component import ActiveComponentData, ModelComponentFactory
from pyomo.core.base.indexed_component import ActiveIndexedComponent
from pyomo.core.base.initializer import Initializer
from pyomo.repn import generate_standard_repn

from superhedge.errors import InputError


class SecondOrderCone:
    """`bound >= ||entries||`."""

    def __init__(self, bound: Any, entries: Iterable[Any]) -> None:
        self.bound = bound
        self.entries = list(entries.values() if hasattr(entries, "values") else entries)

    def __str__(self) -> str:
        return f"{self.bound} >= ||{', '.join(map(str, self.entries))}||"


class PSDCone:
    """A symmetric matrix is positive semidefinite.

    Give its rows, or `{(row, column): entry}` counted from 0 with `size`. In a mapping either
    triangle will do, and what is left out is zero.
    """

    def __init__(
        self,
        matrix: Sequence[Sequence[Any]] | Mapping[tuple[int, int], Any],
        size: int | None = None,
    ) -> None:
        if not isinstance(matrix, Mapping):
            size = len(matrix)
            if any(len(row) != size for row in matrix):
                raise InputError("the matrix of a PSDCone must be square")
            matrix = {(i, j): entry for i, row in enumerate(matrix) for j, entry in enumerate(row)}
        self.size = size or 1 + max(map(max, matrix), default=-1)
        if not self.size:
            raise InputError("the matrix of a PSDCone is empty")
        self.lower: dict[tuple[int, int], Any] = {}
        for (i, j), entry in matrix.items():
            if not (0 <= i < self.size and 0 <= j < self.size):
                raise InputError(f"entry ({i}, {j}) is outside a PSDCone of size {self.size}")
            mirror = self.lower.setdefault((i, j) if i > j else (j, i), entry)
            if mirror is not entry and not is_zero(mirror - entry, 1e-12):
                raise InputError(f"a PSDCone must be symmetric: ({i}, {j}) and ({j}, {i}) differ")

    def __str__(self) -> str:
        return f"PSD({', '.join(f'{at}: {entry}' for at, entry in self.lower.items())})"


def is_zero(expression: Any, tolerance: float = 0.0) -> bool:
    """Whether an expression is zero whatever its variables are."""
    terms = generate_standard_repn(expression, quadratic=False)
    numbers = (terms.constant, *terms.linear_coefs)
    return terms.is_linear() and all(abs(number) <= tolerance for number in numbers)


class ConeData(ActiveComponentData):
    """One cone. After a solve, `dual` is a vector (bound first) or a symmetric matrix."""

    __slots__ = ("cone", "dual")

    def __init__(self, component: Any = None) -> None:
        super().__init__(component)
        self.cone: Any = None
        self.dual: Any = None


@ModelComponentFactory.register("Second-order and semidefinite cone constraints.")
class ConicBlock(ActiveIndexedComponent):
    """Conic constraints, declared like a `Constraint`: index sets, then `rule` or `expr`.

    A rule returns a `SecondOrderCone`, a `PSDCone` or `ConicBlock.Skip`. The block is a component
    type of its own, so that a solver which knows no cones refuses the model and cannot skip them.
    """

    def __init__(self, *sets: Any, rule: Any = None, expr: Any = None, **options: Any) -> None:
        options.setdefault("ctype", ConicBlock)
        super().__init__(*sets, **options)
        self._rule = Initializer(expr if rule is None else rule)

    def construct(self, data: Any = None) -> None:
        if self._constructed:  # type: ignore[has-type]
            return
        self._constructed = True
        for anonymous in self._anonymous_sets or ():
            anonymous.construct()
        if self._rule is not None:
            for index in self.index_set():
                self._setitem_when_not_present(index, self._rule(self.parent_block(), index))

    @property
    def dual(self) -> Any:
        """The dual of a block that has no index."""
        return self[None].dual

    def _setitem_when_not_present(self, index: Any, cone: Any = None) -> Any:
        return self._setitem_impl(index, ConeData(self), cone)

    def _setitem_impl(self, index: Any, member: ConeData, cone: Any) -> Any:
        if cone is ConicBlock.Skip:
            self._data.pop(index, None)
            return None
        if not isinstance(cone, SecondOrderCone | PSDCone):
            raise InputError(
                f"{self.name} needs a SecondOrderCone, a PSDCone or ConicBlock.Skip; "
                f"it was given {type(cone).__name__}"
            )
        member.cone, member._index = cone, index
        self._data[index] = member
        return member

    def _pprint(self) -> tuple[Any, ...]:
        head = [("Size", len(self)), ("Active", self.active)]
        return head, self.items(), ("Cone", "Active"), lambda _, one: [one.cone, one.active]
