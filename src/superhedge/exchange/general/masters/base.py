"""The part of a conic master that no cut changes."""

from dataclasses import replace
from typing import Any

from pyomo.core import Objective

from superhedge.exchange.general.model.families import Families
from superhedge.exchange.general.model.family import Family
from superhedge.exchange.general.model.lifting import conic_split, has_kinks, is_linear
from superhedge.exchange.general.model.sheet import Sheet
from superhedge.exchange.general.model.statements import Reading, deactivated
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.plugins.base import ConicSolver, Feature

FEW_CORNERS = 3  # parameters of a plain box, whose corners are cheaper as cuts


class Base:
    """The model's finite constraints, and the counterpart of each family that has one.

    `whole` gives the row of `program` that bounds such a family's slack, by the family's number.
    """

    def __init__(self, reading: Reading, families: Families, solver: ConicSolver) -> None:
        self._sheet = sheet = Sheet()
        lifted = self._lift_constraints(reading.finite)
        self._lift_objective(reading.objective)
        bounds = {family.number: self._counterpart(family, solver) for family in families.each}
        with deactivated([*reading.aside, *lifted]):
            program = to_program(
                reading.model,
                quadratic=solver.keeps_curvature,
                general=solver.keeps_nonlinear,
                first=[x for family in families.each for x in family.variables],
                also=sheet.model,
            )
        rows = {id(owner): start for owner, _, start, _ in program.owners}
        self.whole = {k: rows[id(bound)] for k, bound in bounds.items() if bound is not None}
        # Duals and errors belong to what the user wrote.
        origin = {id(component): (x.owner, x.role) for component, x in sheet.written}
        owners = [(*origin.get(id(x[0]), x[:2]), *x[2:]) for x in program.owners]
        self.program = replace(program, owners=owners)

    def _write(self, statements: list[Statement]) -> Any:
        """The constraint that the first one becomes."""
        written = [self._sheet.write(statement) for statement in statements]
        return written[0]

    def _lifted(self, statement: Statement) -> list[Statement] | None:
        split = conic_split(statement.entries[0, 0])
        return None if split is None else split.lifted(statement, lambda _: self._sheet.variable())

    def _lift_constraints(self, statements: list[Statement]) -> list[Any]:
        """Those with absolute values or norms that are conic. It returns their owners."""
        sides: dict[int, list[Statement]] = {}
        for side in statements:
            if side.kind == "nonnegative" and has_kinks(side.entries[0, 0]):
                sides.setdefault(id(side.owner), []).append(side)
        owners = []
        for own in sides.values():
            # A range is conic on one side at most, unless its kinks hold no variable.
            is_range = own[0].owner.has_lb() and own[0].owner.has_ub()
            if not is_range and (lifted := self._lifted(own[0])):
                self._write(lifted)
                owners.append(own[0].owner)
        return owners

    def _lift_objective(self, objective: Any) -> None:
        if not has_kinks(objective.expr):
            return
        gain = -int(objective.sense) * objective.expr
        if lifted := self._lifted(Statement(objective, "", "", "nonnegative", {(0, 0): gain})):
            cost = -int(objective.sense) * lifted[0].entries[0, 0]
            self._sheet.model.cost = Objective(expr=cost, sense=objective.sense)
            for helper in lifted[1:]:
                self._sheet.write(helper)

    def _counterpart(self, family: Family, solver: ConicSolver) -> Any:
        """Cuts would need hundreds of rounds to follow a set of many dimensions."""
        over, slack = family.over, family.affine
        if slack is None or (not over.sides and len(over.parameters) <= FEW_CORNERS):
            return None
        if not (over.conic.is_linear or Feature.SECOND_ORDER in solver.features):
            return None
        if not (all(map(is_linear, slack[1].values())) and conic_split(slack[0])):
            return None
        bound, *helpers = over.conic.counterpart(family.statement, slack, self._sheet.variable)
        lifted = self._lifted(bound)
        assert lifted is not None
        return self._write([*lifted, *helpers])
