"""Few legs and whole contracts, as a master for the exchange loop.

The case's own master is solved with most weights fixed at zero, so its constraints still hold.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.exchange.master import Master, MasterResult
from superhedge.exchange.presolve import Forecast, Presolve
from superhedge.exchange.problem import Cuts
from superhedge.hedging.instruments import Instruments
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.conic.program import Program
from superhedge.modeling.lattice import Point, minimise
from superhedge.modeling.plugins.base import Status

TRIAL, TRIAL_DUST = 1e-8, 1e-4  # the precision of a forecast, and the weights that it blurs
TRIED = 10  # legs whose removal is priced exactly; of more, the smallest go in batches
STEERING = 15  # the tightest cuts, and as many of the next ones; each slows the integer program
SWEEPS = 3  # over all legs, in search of better strikes
MOST_CHOICES = 8  # of legs; after that, new cuts change only the contracts


@dataclass(frozen=True)
class Rules:
    """`lot` is one contract as a weight, if they are whole. Amounts are for one barrier option.

    A leg stays only if it saves `min_saving`. The search for whole contracts ends within `gap`.
    """

    lot: float | None
    max_legs: int | None
    min_saving: float
    gap: float


def by_strike(held: Instruments) -> Array:
    """The options' rows, in an order that puts neighbouring strikes side by side."""
    order = np.lexsort((held.strike, held.maturity, held.type))
    return order[held.is_option[order]]


class FewLegs:
    """A choice of legs and contracts is kept until new cuts make it clearly dearer.

    Contracts are dear to choose, so they become whole only when the loop is about to end. If none
    fit, `failed` is set. A `Point` here holds weights, not the program's columns.
    """

    def __init__(self, master: Master, held: Instruments, rules: Rules) -> None:
        self.master, self.listed, self.options, self.rules = master, held, by_strike(held), rules
        self.rank = {i: k for k, i in enumerate(self.options.tolist())}
        self.lot: float | None = None
        self._fixed: dict[int, float] | None = None
        self._value = self._sized = math.inf  # when legs, and contracts, were last chosen
        self._choices, self.failed = 0, False

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult:
        self.cuts, self._programs = cuts, dict[bytes, tuple[Program, dict[int, int]]]()
        self.presolve = Presolve(self.master.problem, cuts) if self.master.shipped else None
        self._forecasts = dict[frozenset[int], Forecast | None]()
        point = None if self._fixed is None else self._priced(self._fixed)
        if point and self.lot and point.value > self._sized + self.rules.gap:
            point = self._keep(self._on(self._held(point), self.lot), point)
        allowed = self._value + max(self.rules.min_saving / 2, self.rules.gap)
        if point is None or (point.value > allowed and self._choices < MOST_CHOICES):
            point = self._choose(point)
        return self._result(point)

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult:
        if self.lot == self.rules.lot:
            return solved
        self.lot, legs = self.rules.lot, self._held(Point(solved.weights, solved.cost))
        point = self._keep(self._on(legs, self.lot), None) if self.rules.min_saving else None
        whole = self._result(point or self._choose(None))
        self._value, self.failed = self._sized, not whole.status.has_solution
        return solved if self.failed else whole

    def _result(self, point: Point | None) -> MasterResult:
        if point is None:
            return MasterResult(Status.INFEASIBLE, "", self.cuts)
        weights = point.x * (abs(point.x) >= 1e-9 * self.master.problem.unit) + 0.0
        unknown = np.full(len(self.cuts.points), np.nan)
        cost = self.master.problem.side * point.value
        return MasterResult(Status.SOLVED, "", self.cuts, weights, cost, multipliers=unknown)

    def _columns(self, left_out: Iterable[int]) -> Array:
        return np.setdiff1d(np.arange(self.master.problem.size), list(left_out))

    def _priced(self, fixed: dict[int, float], lot: float | None = None) -> Point | None:
        """The best point with these weights fixed, and with `lot` the other options in lots."""
        problem, columns = self.master.problem, self._columns([])
        zero = [i for i, x in fixed.items() if not x and problem.lower[i] <= 0 <= problem.upper[i]]
        if self.master.shipped and len(zero) < problem.size:
            columns = self._columns(zero)
        cuts = self._telling(columns) if lot else self.cuts
        if (key := columns.tobytes() + cuts.points.tobytes()) not in self._programs:
            instance = self.master.instance(cuts, columns if self.master.shipped else None)
            if (program := to_program(instance)).integer:
                # Its lots and whole contracts seldom meet, except at zero.
                raise SolverError("it has integer variables of its own")
            number = {id(variable): j for j, variable in enumerate(program.variables)}
            self._programs[key] = program, {i: number[id(x)] for i, x in instance.weight.items()}
        program, column = self._programs[key]
        steps = {j: lot for i, j in column.items() if i in self.rank} if lot else {}
        at = {j: fixed[i] for i, j in column.items() if i in fixed}
        if (point := minimise(program, at, steps, self.rules.gap)) is None:
            return None
        weights = np.zeros(problem.size)
        weights[list(column)] = point.x[list(column.values())]
        return Point(weights, point.value)

    def _telling(self, columns: Array) -> Cuts:
        """The cuts that steer the choice of contracts. All of them then decide the cash."""
        found = self.presolve.solve(columns, TRIAL) if self.presolve else None
        if found is None or len(found.slack) <= 2 * STEERING:
            return self.cuts
        order = np.argsort(found.slack)
        rest = order[STEERING : (len(order) + STEERING) // 2]
        rows = np.append(order[:STEERING], rest[:: 1 + len(rest) // STEERING])
        return Cuts(self.cuts.points[rows], self.cuts.finite)

    def _on(self, legs: set[int], lot: float | None = None) -> Point | None:
        return self._priced({i: 0.0 for i in self.rank if i not in legs}, lot)

    def _tried(self, legs: set[int]) -> Point | None:
        """A forecast is enough to compare choices. The model file then prices the chosen one."""
        problem, out = self.master.problem, [i for i in self.rank if i not in legs]
        forced = (problem.lower[out] > 0) | (problem.upper[out] < 0)
        if not (self.presolve and self.presolve.usable) or forced.any() or not legs:
            return self._on(legs)
        if (key := frozenset(legs)) not in self._forecasts:
            self._forecasts[key] = self.presolve.solve(self._columns(out), TRIAL)
        if (found := self._forecasts[key]) is None:
            return None
        return Point(found.weights * (abs(found.weights) > TRIAL_DUST), found.value)

    def _choose(self, kept: Point | None) -> Point | None:
        rules, legs = self.rules, set(self.options.tolist())
        self._choices += 1
        loose = self._tried(legs) or self._on(legs)
        if loose is None:
            return kept
        point = self._on(legs, self.lot) if self._fits(loose) and not rules.min_saving else None
        if not self._fits(point):
            point = self._on(self._few_legs(loose), self.lot)
        kept = self._keep(point if self._fits(point) else None, kept)
        self._value = self._sized
        return kept

    def _fits(self, point: Point | None) -> bool:
        return point is not None and len(self._held(point)) <= (self.rules.max_legs or math.inf)

    def _keep(self, point: Point | None, kept: Point | None) -> Point | None:
        if point:
            held = self._held(point)
            fixed = {i: point.x[i] * (i in held) for i in self.rank if self.lot or i not in held}
            if (exact := self._priced(fixed)) and (kept is None or exact.value < kept.value):
                self._fixed, kept = fixed, exact
        self._sized = kept.value if kept else math.inf
        return kept

    def _held(self, point: Point) -> set[int]:
        return set(self.options[abs(point.x[self.options]) > 1e-6].tolist())

    def _few_legs(self, point: Point) -> set[int]:
        """Shed the leg that saves least, again and again; then try others in place of each."""
        pool, saving = self._held(point), self.rules.min_saving
        while legs := self._held(point):
            smallest = sorted(legs, key=lambda i: abs(point.x[i]))
            batch = smallest[: (len(legs) - TRIED) // 3] if len(legs) > TRIED + 2 else []
            trial = self._tried(legs - set(batch)) if batch else None
            if trial is None or trial.value - point.value > saving * len(batch):
                trial = self._best([legs - {i} for i in smallest[:TRIED]] + self._merged(point))
                if trial is None or (self._fits(point) and trial.value - point.value >= saving):
                    break
            point = trial
        return self._held(self._swapped(point, pool))

    def _merged(self, point: Point) -> list[set[int]]:
        """One strike in place of two neighbouring legs that are both long or both short."""
        held, legs, weights = self.listed, self._held(point), point.x
        choices = []
        for a, b in itertools.pairwise(i for i in self.options.tolist() if i in legs):
            between = self.options[self.rank[a] + 1 : self.rank[b]]
            alike = (held.type[a], held.maturity[a]) == (held.type[b], held.maturity[b])
            if alike and len(between) and weights[a] * weights[b] > 0:
                centre = np.average(held.strike[[a, b]], weights=weights[[a, b]])
                nearest = between[abs(held.strike[between] - centre).argmin()]
                choices.append(legs - {a, b} | {int(nearest)})
        return choices

    def _swapped(self, point: Point, pool: set[int]) -> Point:
        """Each leg may move to the next strike, or to a nearby leg of the `pool`."""
        for _ in range(SWEEPS):
            before = point.value
            for leg in sorted(self._held(point)):
                legs, at = self._held(point), self.rank[leg]
                others = sorted(pool - legs, key=lambda i: abs(self.rank[i] - at))[:3]
                others += self.options[max(at - 1, 0) : at + 2].tolist()
                trial = self._best([legs - {leg} | {other} for other in set(others) - legs])
                if leg in legs and trial and trial.value < point.value:
                    point = trial
            if before - point.value <= self.rules.gap:
                break
        return point

    def _best(self, choices: list[set[int]]) -> Point | None:
        return min(filter(None, map(self._tried, choices)), key=lambda x: x.value, default=None)
