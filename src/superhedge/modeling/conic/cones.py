"""Cones over affine expressions, as a component of ordinary Pyomo models."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo.core.base.component import ActiveComponentData, ModelComponentFactory
from pyomo.core.base.indexed_component import ActiveIndexedComponent, IndexedComponent
from pyomo.core.base.initializer import Initializer
from pyomo.core.expr.visitor import identify_mutable_parameters

from superhedge.errors import InputError
from superhedge.modeling.conic.guard import guard
from superhedge.modeling.walk import standard_repn


def _members(given: Any) -> Any:
    """An indexed component as a dict; anything else as it is."""
    if not isinstance(given, IndexedComponent):
        return given
    if not given.is_constructed():
        raise InputError(f"{given.name} has no members yet; build the cone in a rule")
    return dict(given.items())


class SecondOrderCone:
    """`bound >= ||entries||`."""

    def __init__(self, bound: Any, entries: Iterable[Any]) -> None:
        self.bound = bound
        entries = _members(entries)
        self.entries = list(entries.values() if isinstance(entries, Mapping) else entries)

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
        matrix = _members(matrix)
        if not isinstance(matrix, Mapping):
            size = size or len(matrix)
            if any(len(row) != size for row in (matrix, *matrix)):
                raise InputError(f"the matrix of a PSDCone must be square, {size} by {size}")
            matrix = {(i, j): entry for i, row in enumerate(matrix) for j, entry in enumerate(row)}
        self.size = int(size or 1 + max(map(max, matrix), default=-1))
        if not self.size:
            raise InputError("the matrix of a PSDCone is empty")
        self.lower: dict[tuple[int, int], Any] = {}
        self.mirrored: list[tuple[int, int, Any, Any]] = []
        for (i, j), entry in matrix.items():
            if not (0 <= i < self.size and 0 <= j < self.size):
                raise InputError(f"entry ({i}, {j}) is outside a PSDCone of size {self.size}")
            mirror = self.lower.setdefault((i, j) if i > j else (j, i), entry)
            if mirror is not entry:
                self.mirrored.append((i, j, entry, mirror))
        self.check_symmetry(mutable=False)

    def check_symmetry(self, mutable: bool = True) -> None:
        """Entries with mutable parameters can only be compared when a solve begins."""
        for i, j, *pair in self.mirrored:
            waits = not mutable and any(list(identify_mutable_parameters(one)) for one in pair)
            if not waits and not _same(*pair):
                raise InputError(f"a PSDCone must be symmetric: ({i}, {j}) and ({j}, {i}) differ")

    def __str__(self) -> str:
        return f"PSD({', '.join(f'{at}: {entry}' for at, entry in self.lower.items())})"


def _same(left: Any, right: Any) -> bool:
    """Whether two entries are equal, up to rounding.

    Two that are not affine pass, since a solve refuses them for that.
    """
    own, gap = (standard_repn(one, quadratic=False) for one in (left, left - right))
    if not gap.is_linear():
        return not (own.is_linear() or standard_repn(right, quadratic=False).is_linear())
    size, error = (max(map(abs, (one.constant, *one.linear_coefs))) for one in (own, gap))
    return error <= 1e-12 * max(size, 1)


class ConeData(ActiveComponentData):
    """One cone. After a solve, `dual` is a vector (bound first) or a symmetric matrix."""

    __slots__ = ("cone", "dual")

    def __init__(self, component: Any = None) -> None:
        super().__init__(component)
        self.cone: Any = None
        self.dual: Any = None

    def getname(self, *args: Any, **options: Any) -> str:
        return super().getname(*args, **options).removesuffix("[None]")


@ModelComponentFactory.register("Second-order and semidefinite cone constraints.")
class ConicBlock(ActiveIndexedComponent):
    """Conic constraints, declared like a `Constraint`: index sets, then `rule` or `expr`.

    A rule returns a `SecondOrderCone`, a `PSDCone` or `ConicBlock.Skip`.
    A solver that knows no cones refuses the model: see `guard`.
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
        guard(self.parent_block(), ConicBlock)
        if self._rule is not None:
            for index in self.index_set():
                self._setitem_when_not_present(index, self._rule(self.parent_block(), index))

    @property
    def dual(self) -> Any:
        """The dual of a block that has no index."""
        return self[None].dual

    def set_value(self, cone: Any) -> None:
        """Replace the cone of a block that has no index."""
        self[None] = cone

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
        member.cone, member.dual, member._index = cone, None, index
        self._data[index] = member
        return member

    def _pprint(self) -> tuple[Any, ...]:
        head = [("Size", len(self)), ("Active", self.active)]
        return head, self.items(), ("Cone", "Active"), lambda _, one: [one.cone, one.active]
