"""A model that Ipopt solves many times, as the violation models are.

Grey-box outputs are substituted, so Ipopt sees only the free variables, and their curvature comes
from differences of the grey box's Jacobian. `full_space.py` poses any other model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Block
from pyomo.core.expr import identify_variables

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.modeling.conic.components import (
    constraints_of,
    only_objective,
    refuse_unknown_components,
)
from superhedge.modeling.nlp.compiler import Compiled
from superhedge.modeling.nlp.greybox import evaluate
from superhedge.modeling.nlp.ipopt import (
    BLOCKS,
    CompiledCallbacks,
    bounds_of,
    limits_of,
    require_continuous,
    run_ipopt,
)

# Maps rows of Ipopt's unknowns to the variables' values and their derivatives, entry by entry.
Warp = Callable[[Array], tuple[Array, Array]]
STEP = 1e-5


@dataclass(frozen=True)
class IpoptResult:
    """Where a local solve ended. `objective` is negated if the model maximises."""

    converged: bool
    message: str
    unknowns: Array
    objective: float
    iterations: int


class Bridge:
    """A constructed model, compiled. Its unknowns are `first`, then `others`.

    `first` must hold every input of a grey box. Mutable parameters, and the bounds of `others`
    and of constraints, are read at each solve. The bounds of `first` are the caller's to give.
    """

    def __init__(self, model: Block, first: Sequence[Any]) -> None:
        refuse_unknown_components(model, "Ipopt", [ExternalGreyBoxBlock])
        objective = only_objective(model)
        self.constraints = list(constraints_of(model, BLOCKS))
        self.objective = objective.expr * int(objective.sense)
        expressions = [self.objective, *(constraint.body for constraint in self.constraints)]
        self.first = list(first)
        column = {id(variable): at for at, variable in enumerate(first)}
        self.boxes, self.outputs = [], []
        for block in model.component_data_objects(ExternalGreyBoxBlock, True, descend_into=BLOCKS):
            box = block.get_external_model()
            columns = [column.get(id(variable), -1) for variable in block.inputs.values()]
            more = box.n_equality_constraints() or box.has_objective()
            if more or -1 in columns or len(set(columns)) < len(columns):
                raise InputError(f"{block.name} must map the scenario to outputs, and do no more")
            self.boxes.append((box, columns))
            self.outputs += list(block.outputs.values())
        taken = set(column)
        for output in self.outputs:
            if id(output) in taken or output.fixed or output.bounds != (None, None):
                raise InputError(f"{output.name} is set by a grey box; limit it with a Constraint")
            taken.add(id(output))
        found = (v for e in expressions for v in identify_variables(e, include_fixed=False))
        self.others = list({id(v): v for v in found if id(v) not in taken}.values())
        require_continuous([*first, *self.others, *self.outputs])

        self.leaves = [*first, *self.others, *self.outputs]
        self.width = len(first) + len(self.others)
        supports = [[at] for at in range(self.width)] + [[*range(len(first))]] * len(self.outputs)
        self.compiled = Compiled(expressions, self.leaves, supports)
        self.values, self.gradients = self.compiled.values(), self.compiled.gradients()
        self.second = self.compiled.second()

    def grey(self, points: Array) -> tuple[Array, Array]:
        """Every grey-box output, and its slopes in `first`."""
        outputs = np.empty((len(points), len(self.outputs)))
        slopes = np.zeros((*outputs.shape, len(self.first)))
        at = 0
        for box, columns in self.boxes:
            part = slice(at, at + box.n_outputs())
            outputs[:, part], slopes[:, part, columns] = evaluate(box, points[:, columns])
            at = part.stop
        return outputs, slopes

    def solve(
        self, start: Array, low: Array, high: Array, warp: Warp, options: dict[str, Any]
    ) -> IpoptResult:
        """Minimise from `start`. `low` and `high` bound the unknowns behind `first`."""
        calls = Callbacks(self, warp, low, high)
        lows, highs = limits_of(self.others)
        limits = [*low, *lows], [*high, *highs]
        # Ipopt may not step outside the bounds, where a grey box has no value.
        fixed = {"bound_relax_factor": 0.0, "option_file_name": ""}
        options = {"print_level": 0, "sb": "yes"} | options | fixed
        end, info = run_ipopt(calls, start, limits, bounds_of(self.constraints), options)
        message = info["status_msg"].decode()
        return IpoptResult(
            info["status"] in (0, 1, 3), message, end, info["obj_val"], calls.iterations
        )


class Callbacks(CompiledCallbacks):
    """What cyipopt calls during one solve of a `Bridge`."""

    def __init__(self, bridge: Bridge, warp: Warp, low: Array, high: Array) -> None:
        super().__init__(bridge.compiled, bridge.values, bridge.gradients)
        self.bridge, self.warp, self.low, self.high = bridge, warp, low, high
        self.count = len(bridge.first)

    def _move(self, unknowns: Array) -> tuple[list[float], list[float]]:
        points, outputs, self._slopes = self._leaves(unknowns[None, : self.count])
        values = np.concatenate([points[0], unknowns[self.count :], outputs[0]]).tolist()
        ones = [1.0] * len(self.bridge.others)
        own, grey = self._slopes[0, : self.count], self._slopes[0, self.count :]
        return values, [*own.diagonal().tolist(), *ones, *grey.ravel().tolist()]

    def _leaves(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The points, the outputs, and the slopes of both in Ipopt's unknowns."""
        points, stretch = self.warp(unknowns)
        outputs, slopes = self.bridge.grey(points)
        own = np.broadcast_to(np.eye(self.count), (len(points), self.count, self.count))
        slopes = np.concatenate([own, slopes], axis=1)
        slopes[..., self.high <= self.low] = 0  # they may be infinite where nothing can move
        return points, outputs, slopes * stretch[:, None, :]

    def hessianstructure(self) -> tuple[Array, Array]:
        """Ipopt adds up repeated entries, so the leaves' dense corner is simply appended."""
        exact = np.array(self.bridge.compiled.hessian, int).reshape(-1, 2).T
        rows, columns = np.hstack([exact, np.tril_indices(self.count)])
        return rows, columns

    def _hessian(self, unknowns: Array, multipliers: Array, factor: float) -> Array:
        exact, adjoints = self._run(self.bridge.second, unknowns, [factor, *multipliers.tolist()])
        adjoint = np.array(adjoints[: self.count] + adjoints[self.bridge.width :])
        here, free = unknowns[: self.count], np.flatnonzero(self.high > self.low)
        above, below = self.high - here, here - self.low
        steps = np.where(above > below, np.minimum(above, STEP), -np.minimum(below, STEP))
        corner = np.zeros((self.count, self.count))
        if len(free):
            moved = self._leaves(here + np.diag(steps)[free])[2]
            corner[free] = adjoint @ (moved - self._slopes) / steps[free, None]
        lower = ((corner + corner.T) / 2)[np.tril_indices(self.count)]
        return self._finite(np.concatenate([exact, lower]))
