"""A `Program` as a plain Pyomo model, for solvers that know no cones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Integers, Objective, Var, VarList
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from superhedge.arrays import Array
from superhedge.modeling.conic.program import Cone, Program


def curved(program: Program, kind: str) -> list[Cone]:
    """The cones of this kind that are more than a sign constraint."""
    filled = (np.diff(program.by_rows.indptr) > 0) | (program.constant != 0)
    return [c for c in program.cones if c.kind == kind and filled[c.start + 1 : c.stop].any()]


class PlainModel:
    """Second-order cones become quadratic constraints. No PSD cone may be `curved`."""

    def __init__(self, program: Program) -> None:
        self.program, self._matrix = program, program.by_rows
        self.model = m = ConcreteModel()
        m.x = Var(range(len(program.cost)))
        m.zero = Var(bounds=(0, 0))  # lets the solver judge a row without variables
        m.entry, m.rows = VarList(), ConstraintList()
        self.x = list(m.x.values())
        self._rows: dict[int, tuple[Any, float]] = {}  # constraint, and the factor on its row
        self._bounds: dict[int, tuple[Any, float]] = {}  # variable, and sign (0 if fixed)
        for column in program.integer:
            self.x[column].domain = Integers
        bounds = {start for owner, _, start, _ in program.owners if owner.ctype is Var}
        round_cones = set(curved(program, "soc"))
        for cone in program.cones:
            if cone in round_cones:
                self._add_cone(cone)
                continue
            equal = cone.kind == "zero"
            for row in range(cone.start, cone.start + 1 if cone.kind == "psd" else cone.stop):
                if row in bounds:
                    self._add_bound(row, equal)
                else:
                    body = self._affine(row)
                    self._rows[row] = m.rows.add(body == 0 if equal else body >= 0), 1.0
        for written in program.verbatim:
            m.rows.add(program.substitute(written.expr, self.x))
        m.cost = Objective(expr=self._cost())

    def _affine(self, row: int, factor: float = 1.0) -> Any:
        span = slice(*self._matrix.indptr[row : row + 2])
        pairs = zip(self._matrix.data[span].tolist(), self._matrix.indices[span], strict=True)
        terms = [MonomialTermExpression((factor * a, self.x[j])) for a, j in pairs]
        level = factor * float(self.program.constant[row])
        return LinearExpression([level, *(terms or [self.model.zero])])

    def _add_bound(self, row: int, equal: bool) -> None:
        at = self._matrix.indptr[row]
        variable, slope = self.x[self._matrix.indices[at]], float(self._matrix.data[at])
        bound = -float(self.program.constant[row]) / slope
        if slope > 0:
            variable.setlb(bound)
        if slope < 0 or equal:
            variable.setub(bound)
        self._bounds[row] = variable, 0.0 if equal else slope

    def _add_cone(self, cone: Cone) -> None:
        # Tolerances apply to the squares, in which entries as small as model error would vanish.
        slopes = self._matrix[cone.start + 1 : cone.stop].data
        levels = self.program.constant[cone.start + 1 : cone.stop]
        factor = 1 / float(abs(slopes).max(initial=0) or abs(levels).max() or 1)
        m, named = self.model, []
        for row in range(cone.start, cone.stop):
            named.append(m.entry.add())
            self._rows[row] = m.rows.add(self._affine(row, factor) - named[-1] == 0), factor
        bound, *entries = named
        bound.setlb(0)
        m.rows.add(sum(entry * entry for entry in entries) <= bound * bound)

    def _cost(self) -> Any:
        program, x = self.program, self.x
        cost = sum(c * x[j] for j, c in enumerate(program.cost.tolist()) if c) + self.model.zero
        if program.curvature is not None:
            cost += sum(
                float(q) / 2 * x[i] * x[j] for (i, j), q in program.curvature.todok().items()
            )
        if program.nonlinear_cost is not None:
            cost += program.substitute(program.nonlinear_cost, x) / program.unit
        return cost

    def primal(self) -> Array:
        """A column that the solver never saw takes the value nearest zero that its bounds allow."""
        x = np.array(
            [np.clip(0.0, *_ends(one)) if one.value is None else one.value for one in self.x], float
        )
        x[self.program.integer] = x[self.program.integer].round() + 0.0
        return x

    def dual(self, duals: Mapping[Any, float], reduced_costs: Mapping[Any, float]) -> Array:
        """The program's dual, from Pyomo's. NaN where the solver gave none."""
        dual = np.zeros(len(self.program.constant))
        for row, (constraint, factor) in self._rows.items():
            dual[row] = factor * duals.get(constraint, np.nan)
        for row, (variable, sign) in self._bounds.items():
            cost = reduced_costs.get(variable, np.nan)
            dual[row] = np.maximum(cost / sign, 0) if sign else cost
        return dual


def _ends(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
