"""A master's rows at any cuts, from its symbolic statements, without building it again."""

from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.master.data import significant
from superhedge.exchange.master.pattern import Pattern, stacked
from superhedge.exchange.master.rows import Rows
from superhedge.exchange.master.symbolic import Function, Statement, Symbolic
from superhedge.exchange.problem.problem import Terms
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.model_file import quiet_pyomo


class NotAffineError(Exception):
    """Only Pyomo can give this master's rows, since one is not affine in the variables."""


class Template:
    """`first` are the variables that get the first columns. `how` is as for `to_program`.

    With `second_order`, an arrow matrix is given as the cone that says the same.
    """

    def __init__(self, symbolic: Symbolic, first: list[Any], second_order: bool, **how: bool):
        self.symbolic, problem = symbolic, symbolic.problem
        families = range(len(problem.families))
        groups = [*(symbolic.about(k)[0] for k in families), symbolic.about(0)[1]]
        if second_order:
            groups = [[statement.as_second_order() for statement in group] for group in groups]
        read = {id(x): x for group in groups for one in group for x in self._variables(one)}
        own = {x for x in read if x in symbolic.own}
        if problem.error.constant:
            own = {x for x in own if symbolic.own[x][0][0] == "scenarios"}
        shared = [*first, *(variable for x, variable in read.items() if x not in own)]
        program = to_program(symbolic.instance, first=shared, **how)
        self._base = Rows.of(program, symbolic.instance)
        if (plain := symbolic.plain_rows) is not None:  # Pyomo would take long over a dense table.
            a, b = problem.oriented(problem.finite.a), problem.oriented(problem.finite.b)
            self._base = self._base.with_spots(a, b, next(iter(plain.at_maturity.values())))
        self._column = {id(x): j for j, x in enumerate(program.variables)}
        # Every cut has the columns of its E, and then those of its family.
        on_error = [x for x in read if x in own and symbolic.own[x][0][0] == "errors"]
        self._column |= {x: -1 - j for j, x in enumerate(on_error)}
        for k in families:
            some = [x for x in read if x in own and symbolic.own[x][0] == ("scenarios", k)]
            self._column |= {x: -1 - j for j, x in enumerate(some, len(on_error))}
        self._own = -min(self._column.values(), default=0) if own else 0
        *self._by_family, self._on_error = map(self._pattern, groups)

    def _variables(self, statement: Statement) -> list[Any]:
        each = [self.symbolic.terms(entry) for entry in statement.entries.values()]
        try:
            if statement.kind == "psd":
                with quiet_pyomo():
                    statement.owner.cone.check_symmetry()
        except ValueError:  # It takes a scenario's numbers to tell.
            raise NotAffineError from None
        if not all(terms.is_linear() for terms in each):
            raise NotAffineError
        return [variable for terms in each for variable in terms.linear_vars]

    def _pattern(self, statements: list[Statement]) -> tuple[Pattern, Function]:
        pattern = Pattern(statements, self.symbolic.terms, self._column, self._base)
        try:
            return pattern, self.symbolic.function(pattern.expressions, {})
        except InputError:
            raise NotAffineError from None

    def rows(self, points: Array, terms: Terms) -> Rows:
        """`terms` are those of all columns at these cuts."""
        base, problem, cuts = self._base, self.symbolic.problem, np.arange(len(points))
        families, width = problem.family_of(points), base.width + self._own * len(points)
        a, columns = significant(problem, terms.a), np.arange(problem.size)
        work = [(pattern, cuts[families == k]) for k, pattern in enumerate(self._by_family)]
        work.append((self._on_error, cuts))
        if problem.error.constant:
            work[-1] = self._on_error, np.array([-1])
            points = np.vstack([points, problem.domain.low[:1]])
            a, terms = np.vstack([a, 0 * columns]), Terms(a, np.append(terms.b, 0))
        blocks = [
            pattern.filled(at, values(points[at], Terms(a[at], terms.b[at]), columns).T, self._own)
            for (pattern, values), at in work
            if len(pattern.about) and len(at)
        ]
        found = stacked(base, blocks, width)
        vars(found)["weight_of"] = np.append(base.weight_of, np.full(width - base.width, -1))
        return found
