"""A Pyomo model of our own, on which statements are written. The user's is never added to."""

from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel, ConstraintList, Var, VarList, quicksum

from superhedge.exchange.general.model.expressions import is_number
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.conic.cones import ConicBlock, PSDCone, SecondOrderCone


class Sheet:
    """`written` has each constraint or cone of the `model`, with the statement that it makes."""

    def __init__(self) -> None:
        self.model = ConcreteModel()
        self.model.x, self.model.rows = VarList(), ConstraintList()
        self.model.cones = ConicBlock(AnyIndex)
        self.model.zero = Var(initialize=0)
        self.model.zero.fix()
        self.written: list[tuple[Any, Statement]] = []

    def variable(self, low: float | None = None, high: float | None = None) -> Any:
        variable = self.model.x.add()
        variable.bounds = low, high
        return variable

    def write(self, statement: Statement) -> Any:
        entries = list(statement.entries.values())
        if statement.kind in ("soc", "psd"):
            number = len(self.written)
            if statement.kind == "soc":
                self.model.cones[number] = SecondOrderCone(entries[0], entries[1:])
            else:
                self.model.cones[number] = PSDCone(statement.entries)
            component = self.model.cones[number]
        else:
            # Pyomo refuses a constraint between two numbers.
            body = quicksum([entries[0], self.model.zero]) if is_number(entries[0]) else entries[0]
            component = self.model.rows.add(body == 0 if statement.kind == "zero" else body >= 0)
        self.written.append((component, statement))
        return component
