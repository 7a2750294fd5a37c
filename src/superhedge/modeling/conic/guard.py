"""Stops solvers that know no cones.

HiGHS, SCIP, MOSEK and the MPS writer skip a component of an unknown type without a word. None of
them skips a constraint, so a block with cones also holds one constraint that they cannot read.
"""

from typing import Any

from pyomo.core import Block
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.expr.numeric_expr import NumericExpression

from superhedge.errors import InputError

NAME = "cones_need_a_conic_solver"


class ConesNeedAConicSolver(NumericExpression):
    """An expression without a value. Solvers quote the class's name when they refuse it."""

    __slots__ = ()

    def __init__(self, args: tuple[()] = ()) -> None:
        """Pyomo passes the arguments when it copies a node."""

    @property
    def args(self) -> tuple[()]:
        return ()

    def nargs(self) -> int:
        return 0

    def getname(self, *_args: Any, **_options: Any) -> str:
        return "cones"

    def _to_string(self, *_: Any) -> str:
        return "cones"

    def _is_fixed(self, _values: Any) -> bool:
        return False

    def _compute_polynomial_degree(self, _values: Any) -> None:
        return None

    def _apply_operation(self, _values: Any) -> float:
        raise InputError("a model with a ConicBlock needs a conic solver, such as clarabel")


class Guard(ScalarConstraint):
    """Active exactly while its block has an active component of type `kind`."""

    def __init__(self, kind: type) -> None:
        super().__init__(expr=(0, ConesNeedAConicSolver(), None))
        self.kind = kind

    @property
    def active(self) -> bool:
        block = self.parent_block()
        if block is None:
            return False
        members = block.component_data_objects(self.kind, active=True, descend_into=False)
        return next(members, None) is not None


def guard(block: Block | None, kind: type) -> None:
    if block is not None and block.component(NAME) is None:
        block.add_component(NAME, Guard(kind))
        block.component(NAME).construct()
