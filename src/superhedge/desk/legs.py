"""Few legs and whole contracts, as a master for the exchange loop.

The case's own master is solved with most weights fixed at zero, so its constraints still hold.
"""

import math
from dataclasses import dataclass

import numpy as np

from superhedge.arrays import Mask
from superhedge.exchange.master import Cuts, Master, Solved
from superhedge.modeling.lattice import Point, minimise
from superhedge.modeling.plugins.base import Status
from superhedge.modeling.program import to_program

TRIED = 10  # legs whose removal is priced exactly; of more, the smallest go in batches
MOST_CHOICES = 4  # after that, new cuts change only the cash


@dataclass(frozen=True)
class Rules:
    """`lot` is one contract as a weight, if they are whole. Amounts are for one barrier option.

    A leg stays only if it saves `min_saving`. The search for whole contracts ends within `gap`.
    """

    lot: float | None
    max_legs: int | None
    min_saving: float
    gap: float


class FewLegs:
    """A choice of legs and contracts is kept until new cuts make it clearly dearer."""

    def __init__(self, master: Master, is_option: Mask, rules: Rules) -> None:
        self.master, self.options, self.rules = master, np.flatnonzero(is_option), rules
        self._fixed: dict[int, float] | None = None
        self._value, self._choices = math.inf, 0

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> Solved:
        instance = self.master.instance(cuts)
        self.program = to_program(instance)
        number = {id(variable): j for j, variable in enumerate(self.program.variables)}
        self.column = np.array([number[id(weight)] for weight in instance.weight.values()])
        point = None if self._fixed is None else self._priced(self._fixed)
        allowed = self._value + max(self.rules.min_saving / 2, self.rules.gap)
        if point is None or (point.value > allowed and self._choices < MOST_CHOICES):
            point = self._choose(point)
        if point is None:
            return Solved(Status.INFEASIBLE, "", cuts)
        weights = point.x[self.column]
        weights[abs(weights) < 1e-9 * self.master.problem.unit] = 0.0
        unknown = np.full(len(cuts.points), np.nan)
        cost = self.master.problem.side * point.value
        return Solved(Status.SOLVED, "", cuts, weights, cost, multipliers=unknown)

    def polished(self, solved: Solved, allowed: float) -> Solved:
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
        point = None if rules.min_saving else self._on(legs, rules.lot)
        if rules.min_saving or (point and len(self._held(point)) > (rules.max_legs or math.inf)):
            legs = self._few_legs()
            point = self._on(legs, rules.lot)
        if point is None or len(self._held(point)) > (rules.max_legs or math.inf):
            return kept
        if kept is None or point.value < kept.value:
            weights, held = point.x[self.column], self._held(point)
            self._fixed = {
                i: float(weights[i]) * (i in held)
                for i in self.options.tolist()
                if rules.lot or i not in held
            }
            kept = self._priced(self._fixed)
        self._value = kept.value if kept else math.inf
        return kept

    def _held(self, point: Point) -> set[int]:
        return set(self.options[abs(point.x[self.column[self.options]]) > 1e-6].tolist())

    def _few_legs(self) -> set[int]:
        """Drop the leg that saves least, again and again; then try others in place of each."""
        point = self._on(set(self.options.tolist()))
        if point is None:
            return set()
        pool, most = self._held(point), self.rules.max_legs or math.inf
        legs = set(pool)
        while legs:
            smallest = sorted(legs, key=lambda i: abs(point.x[self.column[i]]))
            batch = smallest[: (len(legs) - TRIED) // 3] if len(legs) > TRIED + 2 else []
            trial = self._on(legs - set(batch)) if batch else None
            if trial is None or trial.value - point.value > self.rules.min_saving * len(batch):
                trial = self._best([legs - {i} for i in smallest[:TRIED]])
                if trial is None or (
                    len(legs) <= most and trial.value - point.value >= self.rules.min_saving
                ):
                    break
            point, legs = trial, self._held(trial)
        for leg in sorted(legs):
            others = sorted(pool - legs, key=lambda i: abs(i - leg))[:4]
            trial = self._best([legs - {leg} | {other} for other in others])
            if leg in legs and trial and trial.value < point.value:
                point, legs = trial, self._held(trial)
        return legs

    def _best(self, choices: list[set[int]]) -> Point | None:
        return min(filter(None, map(self._on, choices)), key=lambda x: x.value, default=None)
