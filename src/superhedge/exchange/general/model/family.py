"""One side of a constraint, or one cone, for every point of its set."""

import functools
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.repn import StandardRepn

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.exchange.general.model.callbacks import Callback
from superhedge.exchange.general.model.expressions import (
    Affine,
    affine_in,
    has_calls,
    has_variables,
    variables_in,
)
from superhedge.exchange.general.model.lifting import Split, conic_split
from superhedge.exchange.general.model.sets import IndexSet
from superhedge.exchange.master.constraints import least_within
from superhedge.exchange.master.pattern import Pattern
from superhedge.exchange.master.rows import Rows
from superhedge.exchange.master.symbolic import Statement
from superhedge.exchange.problem.slack import Floor
from superhedge.modeling.enclosure import Hull, enclose
from superhedge.modeling.formula import Formula
from superhedge.modeling.infinite import infinite_parameters
from superhedge.modeling.walk import branches, leaves, standard_repn

UNDEFINED = -1e6  # the slack where the variables leave a constraint without a value
IMAGINARY = 1e-9  # far more than a complex step leaves in a value
FLAT = 1e-7  # a sum of squares along a direction that is only its solver's noise


class Family:
    """It may be any function of the variables. `number` is its place among the model's families.

    A point holds the parameters of its set, then perhaps some zeros, and last that number.
    """

    def __init__(self, number: int, statement: Statement, over: IndexSet) -> None:
        self.number, self.statement, self.over = number, statement, over
        self.name, self.parameters = statement.name, over.parameters
        self.expressions = list(statement.entries.values())
        self.variables = variables_in(*self.expressions)
        self.is_hidden = has_calls(*self.expressions)
        self._slot = {id(x): j for j, x in enumerate(self.parameters)}
        self._last: tuple[bytes, Formula] | None = None
        for leaf in leaves(*self.expressions):
            if leaf.is_fixed() and id(leaf) not in self._slot and leaf(exception=False) is None:
                raise InputError(f"{self.name}: {leaf.name} has no value")
        if statement.kind == "psd":
            self._require_symmetry()

    def _require_symmetry(self) -> None:
        for i, j, entry, mirror in self.statement.owner.cone.mirrored:
            formula = Formula([entry, mirror], {}, Callback)
            inputs = np.random.default_rng(0).uniform(0.1, 0.9, len(formula.inputs))
            one, other = formula(inputs)
            if not np.isclose(one, other, rtol=1e-10, equal_nan=True):
                raise InputError(f"{self.name} must be symmetric: ({i}, {j}) and ({j}, {i}) differ")

    @functools.cached_property
    def affine(self) -> Affine | None:
        """The slack in terms of the parameters, if it is affine in them and their set is conic."""
        if self.statement.kind != "nonnegative" or self.is_hidden:
            return None
        found = affine_in(self.expressions[0], self.parameters)
        return found if found and self.over.conic.is_whole else None

    @property
    def places(self) -> list[tuple[int, int]]:
        return list(self.statement.entries) if self.statement.kind == "psd" else [(0, 0)]

    def locate(self, columns: dict[int, int]) -> None:
        """Learn each variable's place in a master's solution, by its id."""
        self._columns = [columns[id(x)] for x in self.variables]

    def known(self, x: Array) -> dict[int, float]:
        """The values of its variables, by id."""
        return dict(zip(map(id, self.variables), x[self._columns].tolist(), strict=True))

    def describe(self, point: Array) -> str:
        return ", ".join(
            f"{x.name} = {q:.6g}" for x, q in zip(self.parameters, point, strict=False)
        )

    def formula(self, x: Array) -> Formula:
        """What is evaluated at points, for this solution."""
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self._compiled(self.expressions, self.known(x))
        return self._last[1]

    def arguments(self, points: Array, x: Array) -> Array:
        formula = self.formula(x)
        return formula.inner(self._inputs(formula, points))

    def entries(self, points: Array, x: Array, level: float) -> Array:
        """A row for each of the `places`. A second-order cone is its slack already."""
        found, undefined = self._evaluated(self.formula(x), points)
        if self.statement.kind == "soc":
            found = found[:1] - np.sqrt(np.square(found[1:]).sum(axis=0))
        diagonal = np.array([i == j for i, j in self.places])
        found[np.ix_(diagonal, undefined)] = UNDEFINED
        return found

    def floor(self, points: Array, x: Array, level: float, hull: Hull) -> Floor | None:
        formula = self.formula(x)
        if not formula.can_be_enclosed:
            return None
        inputs = self._inputs(formula, points)
        found = enclose(formula, inputs, [True] * len(inputs), hull)
        if found is None:
            return None
        if not np.isfinite([found.low, found.high]).all():
            return Floor(np.full(len(points), -np.inf), found.steep)
        return Floor(self._least_between(found.low, found.high, x, level), found.steep)

    def _least_between(self, low: Array, high: Array, x: Array, level: float) -> Array:
        """Of the slack, if the formula's results lie between these."""
        if self.statement.kind == "soc":
            return low[0] - np.linalg.norm(np.maximum(-low, high)[1:], axis=0)
        return least_within(self.places, low, high)

    def _compiled(self, expressions: list[Any], known: dict[int, float]) -> Formula:
        try:
            return Formula(expressions, known, Callback)
        except InputError as fault:
            raise InputError(f"{self.name}: {fault}") from None

    def _inputs(self, formula: Formula, points: Array) -> Array:
        return points.T[[self._slot[id(x)] for x in formula.inputs]]

    def _evaluated(self, formula: Formula, points: Array) -> tuple[Array, Mask]:
        """A row for each result, and the points of the set at which one has no value.

        Results are zero there, and outside the set, where they need have none.
        """
        found = np.empty((len(formula.results), len(points)), points.dtype)
        for k, result in enumerate(formula(self._inputs(formula, points))):
            found[k] = result
        # Under a complex step, the root or logarithm of a negative number is finite.
        undefined = (~np.isfinite(found.real) | (abs(found.imag) > IMAGINARY)).any(axis=0)
        if undefined.any():
            found[:, undefined] = 0
            if not self.affine:
                undefined &= ~self.over.outside(points)
        return found, undefined


class ConicFamily(Family):
    """At each point it is conic in the variables, perhaps with `own` new ones for a `split`."""

    def __init__(
        self, number: int, statement: Statement, over: IndexSet, split: Split | None = None
    ) -> None:
        super().__init__(number, statement, over)
        self.own: list[Any] = []
        self._statements, self._norms, self._squares = [statement], list[slice](), slice(0)
        if statement.kind == "soc":
            self._norms = [slice(1, None)]
        if split:
            self._statements = split.lifted(statement, self._own_variable)
            self._find_rows(split)
        entries = [x for one in self._statements for x in one.entries.values()]
        self._terms = {id(x): _terms(x) for x in entries}

    @property
    def has_squares(self) -> bool:
        return self._squares != slice(0)

    def _own_variable(self, _term: Any) -> Any:
        self.own.append(Var())
        self.own[-1].construct()
        return self.own[-1]

    def _find_rows(self, split: Split) -> None:
        """Those of the helpers that hold the split's entries, as `Split.lifted` lays them out."""
        start = 1
        for entries in split.norms:
            self._norms.append(slice(start + 1, start + 1 + len(entries)))
            start += 1 + len(entries)
        if split.squares:
            self._squares = slice(start + 2, None)
            self._size = split.size

    def connect(self, columns: dict[int, int], base: Rows) -> None:
        """Make the `pattern` of its rows in a conic master."""
        columns = columns | {id(x): -1 - k for k, x in enumerate(self.own)}
        self.pattern = Pattern(self._statements, lambda x: self._terms[id(x)], columns, base)
        self._formula = self._compiled(self.pattern.expressions, {})

    def formula(self, x: Array) -> Formula:
        return self._formula

    def values(self, points: Array) -> Array:
        """Of the pattern's expressions, a row for each point."""
        found, undefined = self._evaluated(self._formula, points)
        if undefined.any():
            place = self.describe(points[undefined.argmax()].real)
            raise InputError(f"{self.name} is not a finite number at {place}")
        return found.T

    def entries(self, points: Array, x: Array, level: float) -> Array:
        """With the constants times `level`, so that at zero `x` is a direction."""
        return self._less_norms(self._sums(x, level) @ self.values(points).T, level)

    def _less_norms(self, entries: Array, level: float) -> Array:
        if self.statement.kind == "psd":
            return entries
        slack = entries[:1]
        for rows in self._norms:
            slack = slack - np.sqrt(np.square(entries[rows]).sum(axis=0))
        if not len(squares := np.square(entries[self._squares])):
            return slack
        curved = squares.sum(axis=0) / self._size
        # Along a direction a square outgrows whatever is linear, and so must itself be zero.
        return slack - curved if level else np.where(curved.real > FLAT, -1 - curved, slack)

    def _least_between(self, low: Array, high: Array, x: Array, level: float) -> Array:
        sums = self._sums(x, level)
        least = sums.clip(min=0) @ low + sums.clip(max=0) @ high
        most = sums.clip(min=0) @ high + sums.clip(max=0) @ low
        if self.statement.kind == "psd":
            return least_within(self.places, least, most)
        return self._less_norms(np.vstack([least[:1], np.maximum(-least, most)[1:]]), level)[0]

    def _sums(self, x: Array, level: float) -> Array:
        """The matrix that takes the pattern's expressions to the entries, with `own` at zero."""
        pattern, count = self.pattern, len(self.pattern.about)
        sums = np.zeros((count, count + len(pattern.row)))
        sums[np.arange(count), np.arange(count)] = level
        shared = np.flatnonzero(pattern.column >= 0)
        sums[pattern.row[shared], count + shared] = x[pattern.column[shared]]
        return sums


def conic_family(number: int, statement: Statement, over: IndexSet) -> ConicFamily | None:
    """None if the statement is not conic in the variables."""
    if all(_terms(x).is_linear() for x in statement.entries.values()):
        return ConicFamily(number, statement, over)
    if statement.kind == "nonnegative" and (split := conic_split(statement.entries[0, 0])):
        return ConicFamily(number, statement, over, split)
    return None


def refuse_branches(statement: Statement) -> None:
    for entry in statement.entries.values():
        if not any(True for _ in branches(entry)):
            continue
        terms = _terms(entry)
        # Pyomo takes a branch that it cannot choose as nonlinear, or as a constant with variables.
        misread = [x for x in branches(terms.constant, *terms.linear_coefs) if has_variables(x)]
        for branch in [*branches(terms.nonlinear_expr), *misread]:
            condition = branch.args[0]
            if has_variables(condition):
                cause = f"branches on a variable, at {condition}, and so is not smooth"
                raise InputError(f"{statement.name} is not conic in the variables: it {cause}")
            advice = "choose the branch with Python's `if`"
            if infinite_parameters(condition):
                advice = "give each branch its own InfiniteParam"
            raise InputError(f"{statement.name} branches on a parameter, at {condition}; {advice}")


def _terms(expression: Any) -> StandardRepn:
    return standard_repn(expression, compute_values=False, quadratic=False)
