"""The rows of a grey box that gives no Hessian, with one from differences of its slopes."""

from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.modeling.nlp.block_rows import BlockRows
from superhedge.modeling.nlp.ipopt import Bounds

STEP = 1e-6  # as a share of a variable's size


class DifferencedRows(BlockRows):
    """`limits` are those of all unknowns. The grey box is never asked outside them."""

    def __init__(
        self,
        block: Any,
        column: dict[int, int],
        start: Array,
        held: dict[int, bytes],
        limits: Bounds,
    ) -> None:
        super().__init__(block, column, start, held)
        self.has_hessian = True
        low, high = np.array(limits, float)
        self._moving = np.unique(self.inputs[low[self.inputs] < high[self.inputs]])
        self._low = low[self._moving]
        self._high = high[self._moving]
        self._slopes_at = self.jacobian_structure(0)

    def hessian_structure(self, start: Array) -> Array:
        return self._moving[np.array(np.tril_indices(len(self._moving)))]

    def hessian(self, unknowns: Array, multipliers: Array, factor: float) -> Array:
        rows, columns = self._slopes_at

        def slopes(point: Array) -> Array:
            total: Array = np.bincount(
                columns, multipliers[rows] * self.jacobian(point), len(point)
            )
            if self.box.has_objective():
                total = total + factor * self.gradient(point)
            return total[self._moving]

        here = unknowns[self._moving]
        above = self._high - here
        below = here - self._low
        wanted = STEP * np.maximum(abs(here), np.minimum(above + below, 1.0))
        steps = np.where(above > below, np.minimum(wanted, above), -np.minimum(wanted, below))
        base = slopes(unknowns)
        hessian = np.empty((len(here), len(here)))
        for at, step in enumerate(steps):
            moved = unknowns.copy()
            moved[self._moving[at]] += step
            hessian[at] = (slopes(moved) - base) / step
        return ((hessian + hessian.T) / 2)[np.tril_indices(len(here))]
