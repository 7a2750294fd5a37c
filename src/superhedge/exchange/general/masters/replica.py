"""A copy of a model's finite part, to which a nonlinear master adds its cuts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Objective, Suffix, quicksum, value

from superhedge.errors import InputError
from superhedge.exchange.general.model.callbacks import Callback, CallbackBox
from superhedge.exchange.general.model.expressions import is_number, substituted, variables_in
from superhedge.exchange.general.model.lifting import HELPER, absolute_split, has_kinks
from superhedge.exchange.general.model.sheet import Sheet
from superhedge.exchange.general.model.statements import Reading, deactivated
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.conic.components import refuse_unknown_components
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.walk import leaves

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
SHORTEST = 1e-2  # start of a norm's bound, by which its squares are divided


class Replica(Sheet):
    """`copies` stand for the model's `variables`.

    It is smooth: absolute values, norms and callbacks each get a variable of their own.
    """

    def __init__(self, reading: Reading) -> None:
        super().__init__()
        with deactivated(reading.aside):
            takes = [ConicBlock, ExternalGreyBoxBlock]
            refuse_unknown_components(reading.model, "semi_infinite", takes)
        entries = [x for one in (*reading.finite, *reading.infinite) for x in one.entries.values()]
        ends = [x for box in reading.boxes for x in (*box.inputs.values(), *box.outputs.values())]
        self.variables = variables_in(reading.objective.expr, *entries, *ends)
        self.copies = [self._copy(variable) for variable in self.variables]
        self._new = dict(zip(map(id, self.variables), self.copies, strict=True))
        self._boxes = 0
        for block in reading.boxes:
            inputs = [self._standing_for(self.copied(x)) for x in block.inputs.values()]
            outputs = [self._standing_for(self.copied(x)) for x in block.outputs.values()]
            self._grey_box(block.get_external_model(), inputs, outputs)
        self._copy_objective(reading.objective)
        for statement in reading.finite:
            self.add(statement)
        for name in SUFFIXES:
            self.model.add_component(name, Suffix(direction=Suffix.IMPORT))

    def copied(self, expression: Any, given: Mapping[int, float] | None = None) -> Any:
        """In the copies, with the infinite parameters as `given`, by id."""
        found = substituted(
            expression, {**self._new, **given} if given else self._new, self._called
        )
        for leaf in leaves(found):
            if leaf.is_fixed() and leaf(exception=False) is None:
                raise InputError(f"{leaf.name} has no value")
        return found

    def add(self, statement: Statement, given: Mapping[int, float] | None = None) -> Any:
        """One of the model's. It returns the constraint or cone that has its multiplier."""
        try:
            entries = {at: self.copied(x, given) for at, x in statement.entries.items()}
        except InputError as fault:
            raise InputError(f"{statement.name}: {fault}") from None
        return self.add_copied(replace(statement, entries=entries))

    def add_copied(self, statement: Statement) -> Any:
        first, *rest = statement.entries.values()
        if statement.kind == "soc":
            # This form is convex and smooth, which neither the norm nor its square is.
            squares, bound = quicksum(x**2 for x in rest), self.variable(0)
            bound.value = max(_start(squares) ** 0.5, SHORTEST)
            scalar = replace(statement, kind="nonnegative", role=HELPER)
            self.write(replace(scalar, entries={(0, 0): bound - squares / bound}))
            role = HELPER if statement.role == "soc" else statement.role
            return self.write(replace(scalar, role=role, entries={(0, 0): first - bound}))
        if statement.kind == "nonnegative" and has_kinks(first):
            statement = self._without_kinks(statement)
        return self.write(statement)

    def _without_kinks(self, statement: Statement) -> Statement:
        split = absolute_split(statement.entries[0, 0])
        lifted, *helpers = split.lifted(statement, self._starting_at)
        for helper in helpers:
            self.add_copied(helper)
        return lifted

    def _copy(self, variable: Any) -> Any:
        copy = self.variable(*variable.bounds)
        if not variable.is_continuous():
            copy.domain = variable.domain
        low, high = variable.bounds
        start = max(variable.value or 0.0, -np.inf if low is None else low)
        copy.set_value(min(start, np.inf if high is None else high), skip_validation=True)
        return copy

    def _copy_objective(self, objective: Any) -> None:
        sense = int(objective.sense)
        gain = -sense * self.copied(objective.expr)
        if has_kinks(gain):
            statement = Statement(objective, objective.name, HELPER, "nonnegative", {(0, 0): gain})
            gain = self._without_kinks(statement).entries[0, 0]
        self.model.cost = Objective(expr=-sense * gain, sense=objective.sense)

    def _starting_at(self, expression: Any) -> Any:
        variable = self.variable()
        variable.value = _start(expression)
        return variable

    def _standing_for(self, expression: Any) -> Any:
        """A variable that equals it, as a grey box takes nothing else."""
        if not is_number(expression) and expression.is_variable_type():
            return expression
        variable = self._starting_at(expression)
        if is_number(expression):
            variable.fix()
        else:
            self.model.rows.add(variable == expression)
        return variable

    def _called(self, call: Any, arguments: list[Any]) -> Any:
        callback = Callback(call)
        start = callback.value(np.array([_start(x) for x in arguments]))
        if all(map(is_number, arguments)):
            if not np.isfinite(start):
                raise InputError(f"`{call.getname()}` is not a finite number at {arguments}")
            return start
        given = np.array([x if is_number(x) else np.nan for x in arguments], float)
        inputs = [self._standing_for(x) for x in arguments if not is_number(x)]
        output = self._starting_at(start)
        self._grey_box(CallbackBox(callback, given), inputs, [output])
        return output

    def _grey_box(self, box: Any, inputs: list[Any], outputs: list[Any]) -> None:
        self._boxes += 1
        self.model.add_component(f"box_{self._boxes}", block := ExternalGreyBoxBlock())
        block.set_external_model(box, inputs=inputs, outputs=outputs or None)


def _start(expression: Any) -> float:
    """Its value now, or zero if it has none."""
    try:
        found = expression if is_number(expression) else value(expression, exception=False)
        return float(found) if np.isfinite(found) else 0.0
    except (ArithmeticError, TypeError, ValueError):
        return 0.0
