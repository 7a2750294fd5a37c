"""A master at fixed cuts, solved for one choice of legs after another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from superhedge.arrays import Array, Mask
from superhedge.desk.pace import CHOSEN_BY, Pace
from superhedge.errors import SolverError
from superhedge.exchange.master.master import Master, MasterResult
from superhedge.exchange.master.reduction import WorkingSet
from superhedge.exchange.problem.problem import Cuts
from superhedge.hedging.instruments import Instruments
from superhedge.modeling.conic.program import Program
from superhedge.modeling.lattice import CLARABEL, minimise
from superhedge.modeling.plugins.base import ConicResult, Status
from superhedge.modeling.plugins.clarabel import Clarabel

Legs = frozenset[int]
STEERING = 15  # the tightest cuts, and as many of the next ones; each slows the integer program
DUST = 1e-6  # an interior point leaves less than this on a leg that it does not want


@dataclass(frozen=True)
class Priced:
    """`x` has the master's columns, and `value` is the cost to minimise."""

    weights: Array
    x: Array
    value: float
    legs: Legs


class Trials:
    """Weights here are orders: changes to what is `held`. Only the `allowed` legs are traded."""

    def __init__(
        self, master: Master, cuts: Cuts, listed: Instruments, allowed: Mask, pace: Pace
    ) -> None:
        self.pace = pace
        self.master, self.cuts, self.options, self.held = master, cuts, ~listed.is_cash, listed.held
        zero = self.options & ~allowed
        self.sifting = master.sifting(cuts, _run, zero, self.held, second_order=True)
        if self.sifting.rows.base.integer:
            # Its lots and whole contracts seldom meet, except at zero.
            raise SolverError("it has integer variables of its own")
        self._all = self.sifting.offered
        self._tight, self._known = self._all, dict[Legs, Priced | None]()

    def on(self, legs: Legs) -> Priced | None:
        """The optimum on these legs, if there is one."""
        if legs not in self._known:
            self.pace.require_time()
            zero = self._zero(legs)
            solved = self.sifting.solve(WorkingSet(self._tight, ~zero), zero)
            found = solved.answer.status.has_solution
            self._known[legs] = self._priced(solved.x, solved.value) if found else None
        return self._known[legs]

    def near(self, point: Priced) -> None:
        """Let the next trials start from the cuts that are tight here."""
        slack = self.sifting.slack(point.x)
        self._tight = self._all & (slack < 100 * self.master.epsilon)

    def fixed(self, weights: Array) -> Priced | None:
        """The optimum with these weights, where those that are NaN are free."""
        given = np.flatnonzero(np.nan_to_num(weights)).tolist()
        return self._solved(self._all, weights == 0, {i: weights[i] for i in given}, {}, 0.0)

    def in_lots(self, legs: Legs, lot: float, gap: float) -> Priced | None:
        """Within `gap` of the best whole lots, on some of the cuts; `fixed` then applies all."""
        if (loose := self.on(legs)) is None:
            return None
        cuts, count = self._all.copy(), len(self.cuts.points)
        if count > 2 * STEERING:
            order = np.argsort(self.sifting.slack(loose.x)[:count])
            rest = order[STEERING : (count + STEERING) // 2]
            steering = np.append(order[:STEERING], rest[:: 1 + len(rest) // STEERING])
            cuts[:count] = np.isin(np.arange(count), steering)
        return self._solved(cuts, self._zero(legs), {}, dict.fromkeys(legs, lot), gap)

    def charged(self, legs: Legs, sums: sparse.csr_matrix, rates: Array) -> Priced | None:
        """The optimum on these legs, if each |sums @ weights| costs its rate too."""
        self.pace.require_time()
        rows, count = self.sifting.rows, len(rates)
        sums = sparse.csr_matrix(sums @ sparse.diags(rows.base.column_unit[: rows.weights]))
        sums.resize(count, rows.width)
        each = sparse.eye(count)
        sized = sparse.bmat([[rows.matrix, None], [sums, each], [-sums, each]], "csr")
        wider = replace(rows, matrix=sized, about=np.append(rows.about, rows.further(2 * count)))
        columns = np.append(rows.columns_without(self._zero(legs)), np.ones(count, bool))
        if (part := wider.part(np.ones(len(wider.about), bool), columns)) is None:
            return None
        charges = np.append(np.zeros(rows.width), rates / abs(part.program.unit))[part.columns]
        answer = _run(replace(part.program, cost=part.program.cost + charges))
        if not answer.status.has_solution:
            return None
        x = np.zeros(wider.width)
        x[part.columns] = answer.primal
        return self._priced(x[: rows.width], np.nan)

    def result(self, point: Priced | None, state: object) -> MasterResult:
        if point is None:
            return MasterResult(Status.INFEASIBLE, "", self.cuts)
        problem, unknown = self.master.problem, np.full(len(self.cuts.points), np.nan)
        weights = point.weights * (abs(point.weights) >= 1e-9 * problem.magnitude) + self.held
        decision = self.master.decision(self.sifting.rows, point.x, weights)
        cost = problem.oriented(point.value)
        return MasterResult(
            Status.SOLVED, "", self.cuts, decision, cost, multipliers=unknown, state=state
        )

    def _zero(self, legs: Legs) -> Mask:
        return self.options & ~np.isin(np.arange(len(self.options)), list(legs))

    def _solved(
        self, cuts: Mask, zero: Mask, fixed: dict[int, float], steps: dict[int, float], gap: float
    ) -> Priced | None:
        if (part := self.sifting.part(WorkingSet(cuts, ~zero), zero)) is None:
            return None
        column = {i: j for j, i in enumerate(part.columns.tolist())}
        at = ({column[i]: x for i, x in given.items()} for given in (fixed, steps))
        point = minimise(part.program, next(at), next(at), gap, self.pace.left(CHOSEN_BY))
        if point is None:
            self.pace.require_time()
            return None
        x = np.zeros(self.sifting.rows.width)
        x[part.columns] = point.x / part.program.column_unit
        return self._priced(x, point.value)

    def _priced(self, x: Array, value: float) -> Priced:
        size = len(self.options)
        weights = x[:size] * self.sifting.rows.base.column_unit[:size]
        legs = np.flatnonzero(self.options & (abs(weights) > DUST))
        return Priced(weights, x, value, frozenset(legs.tolist()))


def _run(program: Program) -> ConicResult:
    return Clarabel().attempt(program, CLARABEL)
