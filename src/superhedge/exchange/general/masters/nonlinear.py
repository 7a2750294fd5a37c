"""Step (S1) for a model that is not conic: a nonlinear solver, from the variables' values."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import value
from scipy import sparse

from superhedge.arrays import Array
from superhedge.exchange.general.masters.answer import Answer
from superhedge.exchange.general.masters.backends import Backend, Reply
from superhedge.exchange.general.masters.replica import Replica
from superhedge.exchange.general.model.families import Families
from superhedge.exchange.general.model.family import Family
from superhedge.exchange.general.model.lifting import HELPER
from superhedge.exchange.general.model.statements import Reading
from superhedge.exchange.master.master import MasterResult
from superhedge.exchange.problem.problem import Cuts
from superhedge.modeling.conic.program import Program, triangle
from superhedge.modeling.plugins.base import ConicResult, Status

FEW = 2  # parameters, whose set cuts follow in a few rounds
REACHES = (1e2, 1e5, 1e8)  # of a fence around the start, as multiples of one plus its size


class NonlinearMaster:
    """It keeps every cut, or a local solver could return to a minimum that was cut off.

    A master that runs away is solved again inside a fence, at `reach`, so that the search has a
    point to cut off. It `is_fenced` while that holds it back. `whole` is as for a conic master.
    """

    name = "the model"

    def __init__(self, reading: Reading, families: Families, backend: Backend) -> None:
        self.families, self.backend = families, backend
        self.reach, self.is_fenced = REACHES[0], False
        self._replica = replica = Replica(reading)
        self._sense = int(reading.objective.sense)
        self._points = np.empty((0, families.width))
        self._cuts: dict[bytes, Any] = {}
        self.start = np.array([copy.value for copy in replica.copies], float)
        columns = {id(x): j for j, x in enumerate(replica.variables)}
        for family in families.each:
            family.locate(columns)
        many = [x for x in families.each if len(x.parameters) > FEW and x.affine]
        self.whole = {family.number: self._counterpart(family) for family in many}
        self.program = self._reported(np.nan)[0]
        self._first = [(x, x.value) for x in replica.model.x.values()]

    def solve(
        self, cuts: Cuts, last: MasterResult | None = None, time_limit: float | None = None
    ) -> MasterResult:
        for point in cuts.points:
            self._add_cut(point)
        cuts = replace(cuts, points=self._points)
        status, message = self._attempts(time_limit)
        if not status.has_solution:
            return MasterResult(status, message, cuts)
        x = np.array([copy.value for copy in self._replica.copies], float)
        cost = float(value(self._replica.model.cost))
        program, duals = self._reported(cost)
        reply = ConicResult(status, message, x, duals, 0.0 if self.backend.is_global else -np.inf)
        whole = {number: self._multiplier(row) for number, row in self.whole.items()}
        return MasterResult(
            status,
            message,
            cuts,
            self.families.decision(x),
            cost,
            gap=0.0 if status is Status.SOLVED else np.inf,
            multipliers=np.array([self._multiplier(cut) for cut in self._cuts.values()]),
            state=Answer(program, reply, whole),
        )

    def polished(self, solved: MasterResult) -> MasterResult:
        return solved

    def _counterpart(self, family: Family) -> Any:
        assert family.affine is not None
        replica, (level, slopes) = self._replica, family.affine
        slack = replica.copied(level), {j: replica.copied(x) for j, x in slopes.items()}

        def dual(low: float | None) -> Any:
            variable = replica.variable(low)
            variable.value = 0.0
            return variable

        statements = family.over.conic.counterpart(family.statement, slack, dual)
        written = [replica.add_copied(statement) for statement in statements]
        return written[0]

    def _add_cut(self, point: Array) -> None:
        if point.tobytes() in self._cuts:
            return
        family = self.families.each[int(point[-1])]
        given = dict(zip(map(id, family.parameters), point.tolist(), strict=False))
        self._cuts[point.tobytes()] = self._replica.add(family.statement, given)
        self._points = np.vstack([self._points, point])

    def _attempts(self, seconds: float | None) -> Reply:
        """Near the present values, then freely from the user's start, then inside the fence."""
        model, started = self._replica.model, time.perf_counter()
        here = [(x, x.value) for x in model.x.values()]

        def attempt(values: list[tuple[Any, float]], warm: bool) -> Reply:
            for variable, start in values:
                variable.set_value(start, skip_validation=True)
            left = seconds and max(seconds - (time.perf_counter() - started), 1e-6)
            return self.backend.solve(model, left, warm)

        def is_final(reply: Reply) -> bool:
            return reply[0].has_solution or reply[0] in (Status.TIME_LIMIT, Status.INFEASIBLE)

        was_fenced, self.is_fenced = self.is_fenced, False
        if not was_fenced and is_final(reply := attempt(here, warm=True)):
            return reply
        if is_final(reply := attempt(here + self._first, warm=False)):
            return reply
        copies, room = self._replica.copies, self.reach * (1 + abs(self.start))
        bounds = [copy.bounds for copy in copies]
        for copy, low, high in zip(copies, self.start - room, self.start + room, strict=True):
            copy.setlb(low if copy.lb is None else max(low, copy.lb))
            copy.setub(high if copy.ub is None else min(high, copy.ub))
        fenced = attempt(here + self._first, warm=False)
        for copy, own in zip(copies, bounds, strict=True):
            copy.bounds = own
        if not fenced[0].has_solution:
            # A relaxation that is unbounded proves nothing about the model.
            return (Status.FAILED, reply[1]) if reply[0] is Status.UNBOUNDED else reply
        x = np.array([copy.value for copy in copies], float)
        self.is_fenced = bool((abs(x - self.start) > 0.99 * room).any())
        return fenced

    def _multiplier(self, component: Any) -> float:
        """The cost of one more unit of its slack."""
        if hasattr(component, "cone"):
            return np.nan if component.dual is None else float(np.trace(component.dual))
        return self._sense * float(self._replica.model.dual.get(component, np.nan))

    def _reported(self, cost: float) -> tuple[Program, Array]:
        """The solution's variables and duals, laid out as those of a conic program are."""
        replica, owners, duals = self._replica, list[Any](), list[float]()

        def add(owner: Any, role: str, found: list[float]) -> None:
            owners.append((owner, role, len(duals), len(found)))
            duals.extend(found)

        for component, statement in replica.written:
            if statement.kind != "psd":
                add(statement.owner, statement.role, [self._multiplier(component)])
            elif component.dual is not None:
                i, j = triangle(len(component.dual))
                packed = component.dual[i, j] * np.where(i == j, 1, 2**0.5)
                add(statement.owner, "psd", packed.tolist())
        model = replica.model
        for variable, copy in zip(replica.variables, replica.copies, strict=True):
            rises = (x.get(copy, 0.0) for x in (model.rc, model.ipopt_zL_out, model.ipopt_zU_out))
            add(variable, "lower", [self._sense * sum(rises)])
        width = len(replica.variables)
        program = Program(
            cost=np.zeros(width),
            offset=self._sense * cost,
            matrix=sparse.csc_matrix((len(duals), width)),
            constant=np.zeros(len(duals)),
            cones=[],
            variables=replica.variables,
            integer=[],
            unit=float(self._sense),
            column_unit=np.ones(width),
            row_unit=np.ones(len(duals)),
            owners=[owner for owner in owners if owner[1] != HELPER],
        )
        return program, np.array(duals)
