"""Few legs and whole contracts, as a master for the exchange loop.

The case's own master is solved with most weights fixed at zero, so its constraints still hold.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.exchange.master import Cuts, Master, MasterResult
from superhedge.hedging.instruments import Instruments
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.lattice import Point, minimise
from superhedge.modeling.plugins.base import Status

TRIED = 10  # legs whose removal is priced exactly; of more, the smallest go in batches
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
    """A choice of legs and contracts is kept until new cuts make it clearly dearer."""

    def __init__(self, master: Master, held: Instruments, rules: Rules) -> None:
        self.master, self.listed, self.options, self.rules = master, held, by_strike(held), rules
        self.rank = {i: k for k, i in enumerate(self.options.tolist())}
        self._fixed: dict[int, float] | None = None
        self._value = self._sized = math.inf  # when legs, and contracts, were last chosen
        self._choices = 0

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult:
        instance = self.master.instance(cuts)
        self.program = to_program(instance)
        if self.program.integer:  # its lots and whole contracts seldom meet, except at zero
            raise SolverError("it has integer variables of its own")
        number = {id(variable): j for j, variable in enumerate(self.program.variables)}
        self.column = np.array([number[id(weight)] for weight in instance.weight.values()])
        point = None if self._fixed is None else self._priced(self._fixed)
        if point and self.rules.lot and point.value > self._sized + self.rules.gap:
            point = self._keep(self._on(self._held(point), self.rules.lot), point)
        allowed = self._value + max(self.rules.min_saving / 2, self.rules.gap)
        if point is None or (point.value > allowed and self._choices < MOST_CHOICES):
            point = self._choose(point)
        if point is None:
            return MasterResult(Status.INFEASIBLE, "", cuts)
        weights = point.x[self.column]
        weights[abs(weights) < 1e-9 * self.master.problem.unit] = 0.0
        unknown = np.full(len(cuts.points), np.nan)
        cost = self.master.problem.side * point.value
        return MasterResult(Status.SOLVED, "", cuts, weights, cost, multipliers=unknown)

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult:
        return solved

    def _priced(self, fixed: dict[int, float], lot: float | None = None) -> Point | None:
        """The best point with these weights fixed, and with `lot` the other options in lots."""
        steps = dict.fromkeys(self.column[self.options].tolist(), lot) if lot else {}
        at = {int(self.column[i]): weight for i, weight in fixed.items()}
        return minimise(self.program, at, steps, self.rules.gap)

    def _on(self, legs: set[int], lot: float | None = None) -> Point | None:
        return self._priced({i: 0.0 for i in self.options.tolist() if i not in legs}, lot)

    def _choose(self, kept: Point | None) -> Point | None:
        rules, legs = self.rules, set(self.options.tolist())
        self._choices += 1
        loose = self._on(legs)
        if loose is None:
            return kept
        point = self._on(legs, rules.lot) if self._fits(loose) and not rules.min_saving else None
        if not self._fits(point):
            point = self._on(self._few_legs(loose), rules.lot)
        kept = self._keep(point if self._fits(point) else None, kept)
        self._value = self._sized
        return kept

    def _fits(self, point: Point | None) -> bool:
        return point is not None and len(self._held(point)) <= (self.rules.max_legs or math.inf)

    def _keep(self, point: Point | None, kept: Point | None) -> Point | None:
        if point and (kept is None or point.value < kept.value):
            weights, held = point.x[self.column], self._held(point)
            self._fixed = {
                i: float(weights[i]) * (i in held)
                for i in self.options.tolist()
                if self.rules.lot or i not in held
            }
            kept = self._priced(self._fixed)
        self._sized = kept.value if kept else math.inf
        return kept

    def _held(self, point: Point) -> set[int]:
        return set(self.options[abs(point.x[self.column[self.options]]) > 1e-6].tolist())

    def _few_legs(self, point: Point) -> set[int]:
        """Shed the leg that saves least, again and again; then try others in place of each."""
        pool, saving = self._held(point), self.rules.min_saving
        while legs := self._held(point):
            smallest = sorted(legs, key=lambda i: abs(point.x[self.column[i]]))
            batch = smallest[: (len(legs) - TRIED) // 3] if len(legs) > TRIED + 2 else []
            trial = self._on(legs - set(batch)) if batch else None
            if trial is None or trial.value - point.value > saving * len(batch):
                trial = self._best([legs - {i} for i in smallest[:TRIED]] + self._merged(point))
                if trial is None or (self._fits(point) and trial.value - point.value >= saving):
                    break
            point = trial
        return self._held(self._swapped(point, pool))

    def _merged(self, point: Point) -> list[set[int]]:
        """One strike in place of two neighbouring legs that are both long or both short."""
        held, legs, weights = self.listed, self._held(point), point.x[self.column]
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
        return min(filter(None, map(self._on, choices)), key=lambda x: x.value, default=None)
