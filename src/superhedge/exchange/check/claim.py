"""A statement at given values of its variables, and its set: at points, and enclosed on boxes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.formula import Formula, cone_norm
from superhedge.modeling.infinite import without_values
from superhedge.modeling.intervals.guards import guarded_operands
from superhedge.modeling.intervals.operations import Bounds, can_enclose, enclose


class HiddenFunctionError(Exception):
    """An expression holds something that interval arithmetic cannot look into."""


class Claim:
    """The least eigenvalue of a matrix with entries at `places` is not below zero on the set.

    A scalar constraint or a second-order cone is a matrix of one entry, which is its slack.
    """

    def __init__(
        self,
        statement: Statement,
        values: Mapping[int, float],
        parameters: Sequence[Any],
        inequalities: Sequence[Any],
    ) -> None:
        entries = _entries(statement)
        self.places = list(entries)
        self.size = max(self.places)[0] + 1
        self.inequality_count = len(inequalities)
        self._values = values
        self._axes = {id(x): axis for axis, x in enumerate(parameters)}
        try:
            # The variables stay inputs. As constants they would be combined with plain rounding.
            with without_values(parameters):
                self._formula = Formula([*entries.values(), *inequalities], {})
        except InputError as fault:
            raise HiddenFunctionError(str(fault)) from None
        is_given = all(id(x) in self._axes or id(x) in values for x in self._formula.inputs)
        if not (is_given and can_enclose(self._formula)):
            raise HiddenFunctionError(statement.name)
        self._guarded = guarded_operands(self._formula, len(inequalities))

    def at(self, points: Array) -> tuple[Array, Array]:
        """The slack, or NaN where it is undefined; and a column for each inequality."""
        inputs = [
            points[:, self._axes[id(x)]] if id(x) in self._axes else np.float64(self._values[id(x)])
            for x in self._formula.inputs
        ]
        found = np.empty((len(points), len(self._formula.results)))
        for k, result in enumerate(self._formula(inputs)):
            found[:, k] = result
        entries, inequalities = np.hsplit(found, [len(self.places)])
        is_defined: Array = np.asarray(np.isfinite(entries).all(axis=1))
        i, j = np.transpose(self.places)
        matrices = np.zeros((len(points), self.size, self.size))
        matrices[:, i, j] = matrices[:, j, i] = np.where(is_defined[:, None], entries, 0.0)
        least = matrices[:, 0, 0] if self.size == 1 else np.linalg.eigvalsh(matrices)[:, 0]
        return np.where(is_defined, least, np.nan), inequalities

    def over(self, low: Array, high: Array) -> tuple[list[Bounds], list[Bounds]]:
        """The entries and the inequalities, on boxes that are the rows of `low` and `high`."""
        inputs = []
        for leaf in self._formula.inputs:
            if (axis := self._axes.get(id(leaf))) is None:
                inputs.append(Bounds.number(float(self._values[id(leaf)])))
            else:
                inputs.append(Bounds.coordinate(axis, low[:, axis].copy(), high[:, axis].copy()))
        found = enclose(self._formula, inputs, self._guarded)
        return found[: len(self.places)], found[len(self.places) :]


def _entries(statement: Statement) -> dict[tuple[int, int], Any]:
    entries = dict(statement.entries)
    if statement.kind == "soc":
        bound = entries.pop((0, 0))
        return {(0, 0): bound - cone_norm(entries.values())}
    if statement.kind == "zero":
        return {(0, 0): -abs(entries[0, 0])}
    return entries
