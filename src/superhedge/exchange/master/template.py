"""A master's rows at any cuts, from its symbolic statements, without building it again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.master.data import significant
from superhedge.exchange.master.rows import ABOUT, Rows
from superhedge.exchange.master.symbolic import Function, Statement, Symbolic
from superhedge.exchange.problem.problem import Terms
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.conic.program import KINDS


class NotAffineError(Exception):
    """Only Pyomo can give this master's rows, since one is not affine in the variables."""


@dataclass(frozen=True)
class _Pattern:
    """Some statements' rows. `values` gives their constants, and then each of their entries.

    An entry's column is negative for a variable of the scenario's own: -1 for the first.
    """

    about: Array
    row: Array
    column: Array
    factor: Array
    values: Function


class Template:
    """`first` are the variables that get the first columns. `how` is as for `to_program`.

    With `second_order`, an arrow matrix is given as the cone that says the same.
    """

    def __init__(self, symbolic: Symbolic, first: list[Any], second_order: bool, **how: bool):
        self.symbolic, problem = symbolic, symbolic.problem
        periods = range(len(problem.periods))
        groups = [*(symbolic.about(k)[0] for k in periods), symbolic.about(0)[1]]
        if second_order:
            groups = [[statement.as_second_order() for statement in group] for group in groups]
        read = {id(x): x for group in groups for one in group for x in self._variables(one)}
        own = {x for x in read if x in symbolic.own}
        if problem.error.constant:
            own = {x for x in own if symbolic.own[x][0][0] == "scenarios"}
        shared = [*first, *(variable for x, variable in read.items() if x not in own)]
        program = to_program(symbolic.instance, first=shared, **how)
        self._base = Rows.of(program, symbolic.instance)
        self._column = {id(x): j for j, x in enumerate(program.variables)}
        # Every cut has the columns of its E, and then those of its period.
        on_error = [x for x in read if x in own and symbolic.own[x][0][0] == "errors"]
        self._column |= {x: -1 - j for j, x in enumerate(on_error)}
        for k in periods:
            some = [x for x in read if x in own and symbolic.own[x][0] == ("scenarios", k)]
            self._column |= {x: -1 - j for j, x in enumerate(some, len(on_error))}
        self._own = -min(self._column.values(), default=0) if own else 0
        *self._by_period, self._on_error = map(self._pattern, groups)

    def _variables(self, statement: Statement) -> list[Any]:
        each = [self.symbolic.terms(entry) for entry in statement.entries.values()]
        try:
            if statement.kind == "psd":
                statement.owner.cone.check_symmetry()
        except ValueError:  # It takes a scenario's numbers to tell.
            raise NotAffineError from None
        if not all(terms.is_linear() for terms in each):
            raise NotAffineError
        return [variable for terms in each for variable in terms.linear_vars]

    def _pattern(self, statements: list[Statement]) -> _Pattern:
        about, entries, constants, coefficients = list[Any](), [], [], []
        owners, unit = self._base.owners, self._base.base.column_unit
        for cone, statement in enumerate(statements):
            kind = KINDS.index(statement.kind)
            for (i, j), entry in statement.entries.items():
                terms, row = self.symbolic.terms(entry), len(about)
                packing = 2**0.5 if statement.kind == "psd" and i != j else 1.0
                about.append((kind, cone, i, j, len(owners), -1, -1, packing, 1.0))
                constants.append(terms.constant)
                coefficients += terms.linear_coefs
                for column in (self._column[id(x)] for x in terms.linear_vars):
                    entries.append((row, column, packing * (unit[column] if column >= 0 else 1)))
            owners.append((statement.owner, statement.role))
        row, column, factor = np.reshape(entries, (-1, 3)).T
        try:
            values = self.symbolic.function([*constants, *coefficients], {})
        except InputError:
            raise NotAffineError from None
        return _Pattern(np.array(about, ABOUT), row.astype(int), column.astype(int), factor, values)

    def rows(self, points: Array, terms: Terms) -> Rows:
        """`terms` are those of all columns at these cuts."""
        base, problem, cuts = self._base, self.symbolic.problem, np.arange(len(points))
        periods, width = problem.period_of(points), base.width + self._own * len(points)
        a, columns = significant(problem, terms.a), np.arange(problem.size)
        work = [(pattern, cuts[periods == k]) for k, pattern in enumerate(self._by_period)]
        work.append((self._on_error, cuts))
        if problem.error.constant:
            work[-1] = self._on_error, np.array([-1])
            points = np.vstack([points, problem.domain.low[:1]])
            a, terms = np.vstack([a, 0 * columns]), Terms(a, np.append(terms.b, 0))
        matrices = [sparse.csr_matrix(base.matrix, shape=(len(base.about), width))]
        abouts, cones = [base.about], len(base.about)
        for pattern, at in (one for one in work if len(one[0].about) and len(one[1])):
            values = pattern.values(points[at], Terms(a[at], terms.b[at]), columns).T
            about, matrix = self._filled(pattern, at, values, width)
            about["cone"] += cones
            matrices.append(matrix)
            abouts.append(about)
            cones += len(about)
        whole = sparse.vstack(matrices, "csr")
        found = replace(base, matrix=whole, about=np.concatenate(abouts))
        vars(found)["weight_of"] = np.append(base.weight_of, np.full(width - base.width, -1))
        return found

    def _filled(
        self, pattern: _Pattern, cuts: Array, values: Array, width: int
    ) -> tuple[Array, sparse.csr_matrix]:
        """As `to_program` scales them: the largest coefficient of each cone is 1."""
        count, copies = len(pattern.about), np.arange(len(cuts))[:, None]
        if not np.isfinite(values).all():
            row = np.append(np.arange(count), pattern.row)[np.isfinite(values).all(0).argmin()]
            name = self._base.owners[pattern.about["owner"][row]][0].parent_component().name
            raise InputError(f"the master's `{name}` is not a finite number in some scenario")
        about = np.tile(pattern.about, (len(cuts), 1))
        entries, cone = values[:, count:] * pattern.factor, pattern.about["cone"]
        largest = np.zeros((len(cuts), cone.max() + 1))
        for number in np.unique(cone[pattern.row]):
            largest[:, number] = abs(entries[:, cone[pattern.row] == number]).max(axis=1)
        about["unit"] = np.where(largest > 0, largest, 1.0)[:, cone]
        about["constant"] *= values[:, :count] / about["unit"]
        about["scenario"], about["cone"] = cuts[:, None], cone + count * copies
        entries /= about["unit"][:, pattern.row]
        own = self._base.width + self._own * cuts[:, None] - 1 - pattern.column
        rows, columns = (
            pattern.row + count * copies,
            np.where(pattern.column < 0, own, pattern.column),
        )
        kept = abs(entries) > 1e-15
        places = rows[kept], columns[kept]
        return about.ravel(), sparse.csr_matrix((entries[kept], places), shape=(about.size, width))
