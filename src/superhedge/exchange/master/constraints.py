"""A master's constraints over scenarios, as slacks for the search and the certificate.

A variable that a scenario has for itself, as `margin` and `surplus` are, is put at its tightest by
Fourier and Motzkin's elimination. What is left is a function of the scenario and the decision.
"""

import collections
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import value

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.master.symbolic import Function, NotDerivableError, Statement, Symbolic
from superhedge.exchange.problem.problem import Terms
from superhedge.exchange.problem.slack import Floor, Slack
from superhedge.modeling.enclosure import Hull, enclose
from superhedge.modeling.formula import cone_norm, leaves

STEP = 1e-30  # a complex step


@dataclass(frozen=True)
class _Entry:
    """An expression, and its coefficient on each variable that is yet to be eliminated, by id."""

    expression: Any
    slopes: dict[int, float]

    def without(self, variable: int, pivot: "_Entry") -> "_Entry":
        if not (factor := -self.slopes.get(variable, 0) / pivot.slopes[variable]):
            return self
        others = (self.slopes.keys() | pivot.slopes.keys()) - {variable}
        slopes = {x: self.slopes.get(x, 0) + factor * pivot.slopes.get(x, 0) for x in others}
        expression = self.expression + factor * pivot.expression
        return _Entry(expression, {x: slope for x, slope in slopes.items() if slope})


@dataclass(frozen=True)
class _Matrix:
    """It must be positive semidefinite, or with `equality` zero. Most have one entry."""

    name: str
    entries: dict[tuple[int, int], _Entry]
    equality: bool = False

    def holds(self, variable: int) -> bool:
        return any(variable in entry.slopes for entry in self.entries.values())

    def without(self, variable: int, pivot: "_Matrix", name: str) -> "_Matrix":
        entries = {at: x.without(variable, pivot.entries[0, 0]) for at, x in self.entries.items()}
        return _Matrix(name, entries, self.equality)


class Constraints:
    """`derived` are those that differ from the problem's own, each as its matrix in every family.

    `has_own` says whether the problem's own is among them too. `extra` are the positions, among the
    master's variables, of those beside the weights that they read.
    """

    def __init__(self, symbolic: Symbolic) -> None:
        self.symbolic, self.problem = symbolic, symbolic.problem
        self._variables = [*symbolic.variables, *(x for _, x in symbolic.own.values())]
        self._eliminated = _own_variables(symbolic)
        self._zeros = dict.fromkeys(self._eliminated, 0.0)  # they have cancelled
        self._on_error: dict[int, list[_Matrix]] = {}  # so that the families share their norm
        *families, twin = map(self._matrices, range(len(self.problem.families) + 1))
        self._require_alike(families[0], twin)
        slots: dict[tuple[str, int], dict[int, _Matrix]] = collections.defaultdict(dict)
        for family, matrices in enumerate(families):
            seen = collections.Counter[str]()
            for matrix in matrices:
                slots[matrix.name, seen[matrix.name]][family] = matrix
                seen[matrix.name] += 1
        self._sizes = symbolic.absolute_values() if any(self.problem.penalties.values()) else {}
        self.derived = [slot for slot in slots.values() if not self._is_own(slot)]
        # Another constraint may push such a variable above the absolute value.
        if any(id(x) in self._sizes for slot in self.derived for x in _leaves(slot)):
            self.derived = list(slots.values())
        self.has_own = len(self.derived) < len(slots)
        self._rates = [self._rate(self._function(*slot.values())) for slot in self.derived]
        matrices = [matrix for slot in self.derived for matrix in slot.values()]
        read = {id(x) for slot in self.derived for x in _leaves(slot)} - set(self._eliminated)
        self.extra = [x for x in self._variables[self.problem.size :] if id(x) in read]
        self.names = list(dict.fromkeys(matrix.name for matrix in matrices))

    def at(self, weights: Array, extra: Array) -> list[Slack]:
        if not self.problem.has_scenarios:
            return []
        variables = [*self._variables[: len(weights)], *self.extra]
        known = self._zeros | dict(zip(map(id, variables), [*weights, *extra], strict=True))
        return [Slack(self.problem, weights)] * self.has_own + [
            _Derived(self.symbolic, weights, slot, known, rate)
            for slot, rate in zip(self.derived, self._rates, strict=True)
        ]

    def _matrices(self, scenario: int) -> list[_Matrix]:
        own, on_error = self.symbolic.about(scenario)
        matrices = [*map(self._matrix, own)]
        if id(on_error) not in self._on_error:
            self._on_error[id(on_error)] = [*map(self._matrix, on_error)]
        for matrix in self._on_error[id(on_error)]:
            # Under a constant E, the others are constraints on the decision alone.
            if not self.problem.error.constant or any(x.slopes for x in matrix.entries.values()):
                matrices.append(matrix)
        held = (x for m in matrices for entry in m.entries.values() for x in entry.slopes)
        for variable in list(dict.fromkeys(held)):
            matrices = _eliminate(matrices, variable)
        for matrix in (m for m in matrices if m.equality):
            raise NotDerivableError(
                matrix.name, "is an equality, which cannot be required in every scenario at once"
            )
        return matrices

    def _matrix(self, statement: Statement) -> _Matrix:
        statement = statement.as_second_order()
        entries = {at: self._entry(statement, x) for at, x in statement.entries.items()}
        if statement.kind == "soc":
            bound, *others = entries.values()
            if any(x.slopes for x in others):
                raise NotDerivableError(statement.name, _OWN_VARIABLE)
            norm = cone_norm(x.expression for x in others)
            entries = {(0, 0): _Entry(bound.expression - norm, bound.slopes)}
        return _Matrix(statement.name, entries, statement.kind == "zero")

    def _entry(self, statement: Statement, expression: Any) -> _Entry:
        if not (own := [x for x in map(id, leaves(expression)) if x in self._eliminated]):
            return _Entry(expression, {})
        terms = self.symbolic.terms(expression)
        slopes = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
        slopes = {x: value(slopes.get(x, 0), exception=False) for x in own}
        curved = any(id(x) in slopes for x in terms.nonlinear_vars)
        if curved or None in slopes.values() or not all(self._eliminated[x] for x in own):
            raise NotDerivableError(statement.name, _OWN_VARIABLE)
        return _Entry(expression, {x: slope for x, slope in slopes.items() if slope})

    def _function(self, *matrices: _Matrix) -> Function:
        """Of the symbols and the decision."""
        expressions = [x for matrix in matrices for x in _expressions(matrix)]
        try:
            return self.symbolic.function(expressions, self._zeros)
        except InputError as fault:
            raise NotDerivableError(matrices[0].name, f"cannot be searched: {fault}") from None

    def _require_alike(self, first: list[_Matrix], twin: list[_Matrix]) -> None:
        """Two scenarios of one family must have the same constraints."""

        def sample(matrix: _Matrix) -> list[Any]:
            function = self._function(matrix)
            names = [
                id(x) if name == "variable" else (name, i, j)
                for x, name, i, j in zip(
                    function.formula.inputs, function.names, function.i, function.j, strict=True
                )
            ]
            inputs = np.random.default_rng(0).uniform(1, 2, (len(names), 1))
            return [names, function.of(inputs).tobytes()]

        pairs = zip(first, twin, strict=False)
        odd = [a for a, b in pairs if sample(a) != sample(b)]
        for matrix in odd + first[len(twin) :] + twin[len(first) :]:
            raise NotDerivableError(matrix.name, "depends on a scenario's place in the list")

    def _is_own(self, slot: dict[int, _Matrix]) -> bool:
        """Whether it is a' x - b >= ||E' x|| + penalties, however it was written.

        Polynomials that agree at random points are the same. The one root must then be the norm.
        """
        problem, random = self.problem, np.random.default_rng(0)
        (i, j), size, scale = problem.error.pattern(), problem.size, problem.scale
        if len(slot) < len(problem.families) or any(len(m.entries) > 1 for m in slot.values()):
            return False
        function = self._function(*slot.values())
        formula = function.formula
        if not formula.algebraic or formula.roots > bool(len(i)):
            return False
        x, a, b = random.normal(size=size), scale * random.random(size), scale * random.random()
        error = np.zeros((size + 1, problem.error.width))
        error[i, j] = scale * random.normal(size=len(i))
        if problem.error.constant:
            error[i, j] = problem.error.entries(problem.domain.low[:1], np.zeros((1, 1)), i, j)
        weights = dict(zip(map(id, self._variables), x, strict=False))
        sizes = np.append(random.random(size), 1.0)  # |x - centre|, and 1 for b
        centre = problem.centre
        for y, (leg, less) in self._sizes.items():
            if less == centre[leg]:
                weights[y] = sizes[leg]
        inputs = list[Any]()
        for symbol, name, *at in zip(
            formula.inputs, function.names, function.i, function.j, strict=True
        ):
            known = {"price": a[at[0] % size], "owed": b, "variable": weights.get(id(symbol))}
            inputs.append(error[*at] if name == "error" else known.get(name))
        if None in inputs:
            return False
        values = np.array([a[one.columns] @ x[one.columns] for one in problem.families])
        margin = np.linalg.norm((np.append(x, 0) - centre) @ error)
        penalties, rate = problem.penalties_from(sizes, np.append(a, b))
        own = problem.oriented(values - b) - margin - penalties
        # Any positive multiple says the same.
        found = np.divide(formula(inputs), self._rate(function) / rate)
        return bool(abs(found - own).max() <= 1e-13 * scale * size)

    def _rate(self, function: Function) -> float:
        """What one unit of the problem's slack is in the constraint's own units.

        That is its coefficient on what is owed. Without one, the units that it is written in count,
        unless they are so small that the tolerance would be too loose.
        """
        for name, unit in (("owed", 1.0), ("price", 1.0), ("variable", self.problem.scale)):
            if len(at := np.flatnonzero(function.names == name)[:8]):
                inputs = np.ones((len(function.names), len(at)), complex)
                inputs[at, np.arange(len(at))] += STEP * 1j
                rate = np.nan_to_num(abs(function.of(inputs).imag), posinf=0).max() / STEP / unit
                if rate:
                    return float(rate if name == "owed" else min(rate, 1.0))
        return 1.0


_OWN_VARIABLE = "has a variable of its own in each scenario, other than the bound of a cone"


def _own_variables(symbolic: Symbolic) -> dict[int, bool]:
    """Those that differ by scenario, and for each whether it is the bound of a cone."""
    bounds = {
        id(x)
        for statements in symbolic.statements.values()
        for cone in statements
        if cone.kind in ("soc", "psd")
        for x in leaves(*(entry for (i, j), entry in cone.entries.items() if i == j))
    }
    constant = symbolic.problem.error.constant
    return {
        x: x in bounds
        for x, ((kind, _), variable) in symbolic.own.items()
        if not variable.fixed
        if kind == "scenarios" or not constant or (x in bounds and x not in symbolic.shared)
    }


def _eliminate(matrices: list[_Matrix], variable: int) -> list[_Matrix]:
    holders = [m for m in matrices if m.holds(variable)]
    rest = [m for m in matrices if not m.holds(variable)]
    for pivot in (m for m in holders if m.equality):
        return rest + [m.without(variable, pivot, pivot.name) for m in holders if m is not pivot]
    for matrix in (m for m in holders if len(m.entries) > 1):
        raise NotDerivableError(matrix.name, "has a variable of its own that no equality defines")
    floors = [m for m in holders if m.entries[0, 0].slopes[variable] > 0]
    caps = [m for m in holders if m.entries[0, 0].slopes[variable] < 0]
    return rest + [cap.without(variable, floor, cap.name) for cap in caps for floor in floors]


def _expressions(matrix: _Matrix) -> list[Any]:
    return [entry.expression for entry in matrix.entries.values()]


def _leaves(slot: dict[int, _Matrix]) -> list[Any]:
    return [x for matrix in slot.values() for x in leaves(*_expressions(matrix))]


class _Derived(Slack):
    """A matrix's slack is its least eigenvalue. A family without the constraint has ample slack."""

    def __init__(
        self,
        symbolic: Symbolic,
        weights: Array,
        slot: dict[int, _Matrix],
        known: dict[int, float],
        rate: float,
    ) -> None:
        super().__init__(symbolic.problem, weights)
        self.name, self._slot, self._rate = next(iter(slot.values())).name, slot, rate
        self._functions = {k: symbolic.function(_expressions(m), known) for k, m in slot.items()}
        self.columns = np.unique(np.concatenate([f.columns for f in self._functions.values()]))

    def given(self, points: Array, terms: Terms, columns: Array) -> Array:
        families = self.problem.family_of(points)
        slack = np.full(len(points), self.problem.scale, points.dtype)
        for family in self._functions.keys() & set(np.unique(families).tolist()):
            at = families == family
            entries = self._functions[family](points[at], Terms(terms.a[at], terms.b[at]), columns)
            if not np.isfinite(entries.real).all():
                place = self.problem.describe(points[at][np.isfinite(entries).all(0).argmin()].real)
                raise InputError(f"the master's `{self.name}` is not a finite number at {place}")
            slack[at] = least_eigenvalue(list(self._slot[family].entries), entries) / self._rate
        return slack

    def arguments(self, points: Array) -> Array:
        if (family := self._with_functions(points)) is None:
            return super().arguments(points)
        function = self._functions[family]
        return function.formula.inner(self._inputs(function, points))

    def floor(self, points: Array, hull: Hull) -> Floor | None:
        if (family := self._with_functions(points)) is None:
            return None
        function = self._functions[family]
        exact = list(function.names == "point")
        found = enclose(function.formula, self._inputs(function, points), exact, hull)
        if found is None:
            return None
        least = least_within(list(self._slot[family].entries), found.low, found.high)
        return Floor(least / self._rate, found.steep)

    def _with_functions(self, points: Array) -> int | None:
        """The family of points in one box, unless the constraint has no function in it."""
        family = int(self.problem.family_of(points[:1])[0])
        function = self._functions.get(family)
        return family if function and function.formula.functions else None

    def _inputs(self, function: Function, points: Array) -> Array:
        return function.inputs(points, self.problem.terms(points, self.columns), self.columns)

    def coefficients(self, point: Array, prices: Array) -> Array:
        moved, points = prices + STEP * 1j * np.eye(len(prices)), point.repeat(len(prices), 0) + 0j
        return self.given(points, Terms(moved[:, :-1], moved[:, -1]), self.columns).imag / STEP

    def with_slopes(self, points: Array) -> tuple[Array, Array]:
        a, b, a_slopes, b_slopes = self.problem.terms(points, self.columns, derive=True)
        count = points.shape[1]

        def stepped(x: Array, slopes: Array) -> Array:
            moved = np.empty(slopes.shape, complex)
            moved.real, moved.imag = x[:, None], STEP * np.nan_to_num(slopes, posinf=0, neginf=0)
            return moved.reshape(len(x) * count, *x.shape[1:])

        axes = np.broadcast_to(np.eye(count), (len(points), count, count))
        terms = Terms(stepped(a, a_slopes.swapaxes(1, 2)), stepped(b, b_slopes))
        slack = self.given(stepped(points, axes), terms, self.columns).reshape(-1, count)
        return slack[:, 0].real, slack.imag / STEP


def least_eigenvalue(places: list[tuple[int, int]], entries: Array) -> Array:
    """Of a matrix at each point. Rows that have only a diagonal entry are eigenvalues already."""
    if len(places) == 1:
        return entries[0]
    i, j = np.transpose(places)
    tied = (i != j) & entries.any(axis=1)
    used = np.unique([i[tied], j[tied]])
    inside = tied | ((i == j) & np.isin(i, used))
    candidates = list(entries[(i == j) & ~inside])
    if len(used):
        matrix = np.zeros((entries.shape[1], len(used), len(used)), entries.dtype)
        rows, columns = np.searchsorted(used, i[inside]), np.searchsorted(used, j[inside])
        matrix[:, rows, columns] = matrix[:, columns, rows] = entries[inside].T
        vector = np.linalg.eigh(matrix.real)[1][..., 0]
        candidates.append(np.einsum("mi,mij,mj->m", vector, matrix, vector))
    return np.take_along_axis(np.array(candidates), np.real(candidates).argmin(0)[None], 0)[0]


def least_within(places: list[tuple[int, int]], low: Array, high: Array) -> Array:
    """A lower bound on that of any matrix whose entries lie between these."""
    if len(places) == 1:
        return low[0]
    if not np.isfinite([low, high]).all():
        return np.full(low.shape[1], -np.inf)
    i, j = np.transpose(places)
    on_diagonal = (i == j)[:, None]
    radius = np.where(on_diagonal, 0, high - low) / 2
    # By Weyl's inequality, with the Frobenius norm of the part off the diagonal.
    return least_eigenvalue(places, low + radius) - np.sqrt(2 * np.square(radius).sum(axis=0))
