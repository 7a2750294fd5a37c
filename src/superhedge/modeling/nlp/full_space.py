"""Any smooth Pyomo model as Ipopt sees it, with grey-box inputs and outputs among the unknowns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Block, Objective, value
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import identify_variables

from superhedge.arrays import Array
from superhedge.errors import InputError, SolverError, SuperhedgeError
from superhedge.modeling.conic.components import constraints_of, refuse_unknown_components
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.nlp.block_rows import BlockRows
from superhedge.modeling.nlp.compiler import Compiled
from superhedge.modeling.nlp.differenced import DifferencedRows
from superhedge.modeling.nlp.ipopt import (
    BLOCKS,
    CompiledCallbacks,
    bounds_of,
    limits_of,
    require_continuous,
)


def _active(model: Block, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True, descend_into=BLOCKS))


def _says_nothing(constraint: Any) -> bool:
    """Holds, and has no free variable. Ipopt would count it against the degrees of freedom."""
    if next(identify_variables(constraint.body, include_fixed=False), None) is not None:
        return False
    (low,), (high,) = bounds_of([constraint])
    return low - 1e-9 <= value(constraint.body) <= high + 1e-9


class FullSpace(CompiledCallbacks):
    """One solve's callbacks. The rows are `algebraic`, `cone_rows`, then those of each of `boxes`.

    The objective is minimised: it is the model's own times `sign`. With `halt`, a function
    that has no value raises, where otherwise Ipopt would shorten its step. A model may have
    cones only if the caller gives `cone_rows`, the expressions that stand for them. With
    `differences`, a grey box that gives no Hessian gets one from its first derivatives.
    """

    def __init__(
        self,
        model: Block,
        wants_hessian: bool = True,
        halt: bool = False,
        cone_rows: Sequence[Any] | None = None,
        solver: str = "Ipopt",
        differences: bool = False,
    ) -> None:
        takes: list[type] = [ExternalGreyBoxBlock]
        if cone_rows is not None:
            takes.append(ConicBlock)
        refuse_unknown_components(model, solver, takes)
        self.model, self._halt = model, halt
        blocks, self._objectives = _active(model, ExternalGreyBoxBlock), _active(model, Objective)
        if empty := [block.name for block in blocks if getattr(block, "inputs", None) is None]:
            raise InputError(f"{empty[0]} has no grey box; call its set_external_model")
        owners = [block for block in blocks if block.get_external_model().has_objective()]
        if len(names := [one.name for one in (*self._objectives, *owners)]) > 1:
            raise SolverError(f"the model may have one objective, and has {', '.join(names)}")
        self.sign = int(self._objectives[0].sense) if self._objectives else 1
        self.algebraic, self.idle = list[Any](), list[Any]()
        for constraint in constraints_of(model, BLOCKS):
            (self.idle if _says_nothing(constraint) else self.algebraic).append(constraint)
        cost = self.sign * self._objectives[0].expr if self._objectives else 0.0
        expressions = [cost, *(constraint.body for constraint in self.algebraic)]
        expressions += cone_rows or ()
        self._find_variables(expressions, blocks)
        require_continuous([variable for variable in self.variables if not variable.fixed], solver)

        column = {id(variable): at for at, variable in enumerate(self.variables)}
        held: dict[int, bytes] = {}
        inside = np.clip(self.start, *self.limits)
        self.boxes = [BlockRows(block, column, inside, held) for block in blocks]
        for at, rows in enumerate(self.boxes):
            if differences and not rows.has_hessian:
                self.boxes[at] = DifferencedRows(rows.block, column, inside, held, self.limits)
        self._costly = [rows for rows in self.boxes if rows.box.has_objective()]
        self.edges = np.cumsum([len(expressions) - 1, *(len(rows.names) for rows in self.boxes)])
        lows, highs = bounds_of(self.algebraic)
        zeros = [0.0] * (self.edges[-1] - len(self.algebraic))
        self.sides = lows + zeros, highs + zeros

        compiled = Compiled(expressions, self.variables, [[at] for at in column.values()])
        super().__init__(compiled, compiled.values(), compiled.gradients())
        self.has_hessian = wants_hessian and all(rows.has_hessian for rows in self.boxes)
        self._curved = np.empty((2, 0), int)
        if self.has_hessian:
            self._second = compiled.second()
            exact = np.array(compiled.hessian, int).reshape(-1, 2).T
            self._curved = np.hstack([exact, *(r.hessian_structure(inside) for r in self.boxes)])
        self.point, self.multipliers = self.start, np.zeros(self.edges[-1])
        self.fault: Exception | None = None
        self.watcher: Callable[..., Any] | None = None

    def _find_variables(self, expressions: list[Any], blocks: list[Any]) -> None:
        found = [v for e in expressions for v in identify_variables(e, include_fixed=False)]
        found += [v for block in blocks for v in (*block.inputs.values(), *block.outputs.values())]
        self.variables = list({id(variable): variable for variable in found}.values())
        if not self.variables:
            raise SolverError("the model has no free variable")
        if unset := [v.name for v in self.variables if v.fixed and v.value is None]:
            raise InputError(f"{unset[0]} is fixed, but has no value")
        self.limits = limits_of(self.variables)
        self.start = np.array([variable.value or 0.0 for variable in self.variables], float)

    def scaling(self) -> tuple[float, Array, Array]:
        """The factors of the objective, the unknowns and the rows."""
        find = SuffixFinder("scaling_factor", default=1.0, context=self.model).find
        rows = [
            np.array([*map(find, self.algebraic)], float),
            *(rows.scaling() for rows in self.boxes),
        ]
        cost = float(find(self._objectives[0])) if self._objectives else 1.0
        return cost, np.array([*map(find, self.variables)], float), np.concatenate(rows)

    def attach(self, problem: Any) -> None:
        self.problem = problem

    def _move(self, unknowns: Array) -> tuple[list[float], list[float]]:
        self.point = unknowns.copy()
        return unknowns.tolist(), [1.0] * len(unknowns)

    def _failed(self, fault: Exception) -> Exception:
        self.fault = fault
        return fault if self._halt else self.failure()

    def _ask(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except SuperhedgeError:
            raise
        except (ArithmeticError, ValueError) as fault:
            raise self._failed(fault) from None

    def objective(self, unknowns: Array) -> float:
        grey = sum(self._ask(rows.objective, unknowns) for rows in self._costly)
        return super().objective(unknowns) + grey

    def gradient(self, unknowns: Array) -> Array:
        grey = sum(self._ask(rows.gradient, unknowns) for rows in self._costly)
        return self._finite(super().gradient(unknowns) + grey)

    def constraints(self, unknowns: Array) -> Array:
        grey = [self._ask(rows.values, unknowns) for rows in self.boxes]
        return np.concatenate([super().constraints(unknowns), *grey])

    def jacobianstructure(self) -> tuple[Array, Array]:
        grey = map(BlockRows.jacobian_structure, self.boxes, self.edges)
        rows, columns = np.hstack([super().jacobianstructure(), *grey])
        return rows, columns

    def jacobian(self, unknowns: Array) -> Array:
        grey = [self._ask(rows.jacobian, unknowns) for rows in self.boxes]
        return self._finite(np.concatenate([super().jacobian(unknowns), *grey]))

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._curved[0], self._curved[1]

    def _hessian(self, unknowns: Array, multipliers: Array, factor: float) -> Array:
        self.multipliers = multipliers.copy()
        own, *shares = np.split(self.multipliers, self.edges[:-1])
        parts = [self._run(self._second, unknowns, [factor, *own.tolist()])[0]]
        for rows, share in zip(self.boxes, shares, strict=True):
            parts.append(self._ask(rows.hessian, unknowns, share, factor))
        return self._finite(np.concatenate(parts))

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> bool:
        wish = self.watcher(mode, iteration, *progress) if self.watcher else None
        return super().intermediate(mode, iteration) and (wish is None or bool(wish))
