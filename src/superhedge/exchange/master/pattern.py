"""The rows of some statements at any points, from the values of their coefficients there."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.repn import StandardRepn
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.master.rows import ABOUT, Rows
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.conic.program import KINDS

Block = tuple[Array, Array, tuple[Array, Array]]  # rows' descriptions, entries, and their places


class Pattern:
    """`expressions` are the rows' constants, and then the coefficient at each `row` and `column`.

    `columns` maps each variable's id to its column of `base`, whose owners the statements join. A
    column is negative for a variable of the cut's own: -1 for the first.
    """

    def __init__(
        self,
        statements: list[Statement],
        terms_of: Callable[[Any], StandardRepn],
        columns: Mapping[int, int],
        base: Rows,
    ) -> None:
        about, entries, constants, coefficients = list[Any](), [], [], []
        self._base, unit = base, base.base.column_unit
        for cone, statement in enumerate(statements):
            kind = KINDS.index(statement.kind)
            for (i, j), entry in statement.entries.items():
                terms, row = terms_of(entry), len(about)
                packing = 2**0.5 if statement.kind == "psd" and i != j else 1.0
                about.append((kind, cone, i, j, len(base.owners), -1, -1, packing, 1.0))
                constants.append(terms.constant)
                coefficients += terms.linear_coefs
                for column in (columns[id(x)] for x in terms.linear_vars):
                    entries.append((row, column, packing * (unit[column] if column >= 0 else 1)))
            base.owners.append((statement.owner, statement.role))
        row, column, self._factor = np.reshape(entries, (-1, 3)).T
        self.about, self.row, self.column = (
            np.array(about, ABOUT),
            row.astype(int),
            column.astype(int),
        )
        self.expressions = [*constants, *coefficients]

    def filled(self, cuts: Array, values: Array, own: int = 0) -> Block:
        """`values` has a row for each cut, and each cut has `own` columns.

        As `to_program` scales them, the largest coefficient of each cone is 1.
        """
        count, copies = len(self.about), np.arange(len(cuts))[:, None]
        if not np.isfinite(values).all():
            row = np.append(np.arange(count), self.row)[np.isfinite(values).all(0).argmin()]
            name = self._base.owners[self.about["owner"][row]][0].parent_component().name
            raise InputError(f"the master's `{name}` is not a finite number in some scenario")
        about = np.tile(self.about, (len(cuts), 1))
        entries, cone = values[:, count:] * self._factor, self.about["cone"]
        largest = np.zeros((len(cuts), cone.max() + 1))
        for number in np.unique(cone[self.row]):
            # Coefficients may vanish but for rounding, as cos(pi / 2) does.
            floor = 1e-6 * values[:, :count][:, cone == number]
            largest[:, number] = abs(np.c_[entries[:, cone[self.row] == number], floor]).max(axis=1)
        about["unit"] = np.where(largest > 0, largest, 1.0)[:, cone]
        about["constant"] *= values[:, :count] / about["unit"]
        about["scenario"], about["cone"] = cuts[:, None], cone + count * copies
        entries /= about["unit"][:, self.row]
        mine = self._base.width + own * cuts[:, None] - 1 - self.column
        rows, columns = self.row + count * copies, np.where(self.column < 0, mine, self.column)
        kept = abs(entries) > 1e-15
        return about.ravel(), entries[kept], (rows[kept], columns[kept])


def stacked(base: Rows, blocks: list[Block], width: int) -> Rows:
    matrices = [sparse.csr_matrix(base.matrix, shape=(len(base.about), width))]
    abouts, cones = [base.about], len(base.about)
    for about, entries, places in blocks:
        about["cone"] += cones
        matrices.append(sparse.csr_matrix((entries, places), shape=(len(about), width)))
        abouts.append(about)
        cones += len(about)
    return replace(base, matrix=sparse.vstack(matrices, "csr"), about=np.concatenate(abouts))
