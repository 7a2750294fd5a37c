"""A master built once, with symbols in place of a scenario's data.

Its constraints over scenarios are then expressions in those symbols. They give the master its rows
(template.py), and the search its slack (constraints.py). A symbol has no value, so a model that
asks for one in Python cannot be built, and is never misread.
"""

import collections
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.repn import StandardRepn

from superhedge.arrays import Array
from superhedge.exchange.master.data import MasterData
from superhedge.exchange.problem.problem import Problem, Terms
from superhedge.modeling.conic.components import constraints_of, only_objective
from superhedge.modeling.conic.cones import ConicBlock, SecondOrderCone
from superhedge.modeling.formula import Formula, leaves
from superhedge.modeling.model_file import BuildError
from superhedge.modeling.walk import standard_repn

Member = tuple[str, int]  # "scenarios" or "errors", and an element of that set


class NotDerivableError(Exception):
    """A constraint over scenarios cannot be read as a function of the scenario."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"`{name}` {cause}")


@dataclass(frozen=True)
class Statement:
    """One side of a constraint or bound, or one cone. `kind` is one of `Program`'s.

    `entries` are by row and column: (0, 0) for a scalar or a second-order cone's bound, and (k, 0)
    for that cone's other entries.
    """

    owner: Any
    name: str
    role: str
    kind: str
    entries: dict[tuple[int, int], Any]

    def as_second_order(self) -> "Statement":
        """Lemma 4.1: an arrow matrix is positive semidefinite if its column lies in the cone."""
        if self.kind != "psd":
            return self
        last = self.owner.cone.size - 1
        diagonal = [self.entries.get((i, i), 0) for i in range(last + 1)]
        others = [(i, x) for (i, j), x in self.entries.items() if i != j]
        equal = all(x is diagonal[0] or str(x) == str(diagonal[0]) for x in diagonal)
        if not equal or any(i != last for i, _ in others):
            return self
        entries = {(k, 0): x for k, x in enumerate([diagonal[0], *(x for _, x in others)])}
        return Statement(self.owner, self.name, "soc", "soc", entries)


class Symbolic:
    """`statements` are by the scenario or matrix E that they are about, as are the `own` variables.

    What stays active in `instance` is the rest of the model. `variables` are those of the rest, the
    weights first, and `shared` counts, by id, how many parts of the rest read each.
    """

    def __init__(self, data: MasterData) -> None:
        self.problem, self.plain_rows = data.problem, data.plain_rows
        try:
            self.instance = instance = data.symbolic()
        except BuildError as fault:
            raise NotDerivableError(
                fault.component,
                "needs the numbers of a scenario while the model is built. Write it in Pyomo's "
                "own functions, with Expr_if in place of `if`, and without value()",
            ) from None
        self._sets = {name: instance.component(name) for name in ("scenarios", "errors")}
        self._symbols = data.symbols(instance)
        self.own: dict[int, tuple[Member, Any]] = {}
        self.variables = list(instance.weight.values())
        for variable in instance.component_data_objects(Var):
            if member := self._member(variable):
                self.own[id(variable)] = member, variable
            elif variable.parent_component() is not instance.weight:
                self.variables.append(variable)
        self.statements: dict[Member, list[Statement]] = collections.defaultdict(list)
        self.shared = collections.Counter[int]()
        self._terms: dict[int, StandardRepn] = {}
        self._sort_constraints()

    def about(self, scenario: int) -> tuple[list[Statement], list[Statement]]:
        """The statements on that scenario, and those on its E."""
        twin = scenario == len(self.problem.families) and not self.problem.error.constant
        members = ("scenarios", scenario), ("errors", int(twin))
        return self.statements[members[0]], self.statements[members[1]]

    def terms(self, expression: Any) -> StandardRepn:
        """Its coefficients are expressions in the symbols."""
        if id(expression) not in self._terms:
            terms = standard_repn(expression, compute_values=False, quadratic=False)
            self._terms[id(expression)] = terms
        return self._terms[id(expression)]

    def absolute_values(self) -> dict[int, tuple[int, float]]:
        """By id, each variable that the rest holds only to y >= |weight[i] - c|, with i and c."""
        place = {id(x): i for i, x in self.instance.weight.items()}
        floors = collections.defaultdict(set)
        for constraint in constraints_of(self.instance):
            (_, kind, entries), *others = sides_of(constraint) or [("", "", {})]
            if others or kind != "nonnegative" or len([*leaves(entries[0, 0])]) != 2:
                continue
            terms = standard_repn(entries[0, 0], quadratic=False)
            pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
            if not terms.is_linear() or len(terms.linear_vars) != 2:
                continue
            (y, rise), (x, slope) = sorted(pairs, key=lambda pair: id(pair[0]) in place)
            free = y.is_continuous() and (y.lb or 0) <= 0 and y.ub is None and id(y) not in place
            if free and id(x) in place and abs(slope) == rise and self.shared[id(y)] == 2:
                floors[id(y), place[id(x)], -terms.constant / slope + 0.0].add(slope > 0)
        return {y: (i, c) for (y, i, c), signs in floors.items() if len(signs) == 2}

    def function(self, expressions: Sequence[Any], known: dict[int, float]) -> "Function":
        formula = Formula(expressions, known)
        places = [self._symbols.get(id(x), (None, "variable", 0, 0))[1:] for x in formula.inputs]
        return Function(self.problem, formula, places)

    def _member(self, data: Any) -> Member | None:
        for name, elements in self._sets.items():
            if (element := element_of(data, elements)) is not None:
                return name, element
        return None

    def _sort_constraints(self) -> None:
        instance = self.instance
        cones = instance.component_data_objects(ConicBlock, active=True)
        for owner in [*constraints_of(instance), *cones, *(v for _, v in self.own.values())]:
            name, parts = name_of(owner, self._sets.values(), "k"), sides_of(owner)
            read = {id(x) for _, _, entries in parts for x in leaves(*entries.values())}
            if member := self._only_member(name, self._member(owner), read):
                self.statements[member].extend(Statement(owner, name, *part) for part in parts)
                if owner.ctype is not Var:
                    owner.deactivate()
                elif not owner.is_continuous():
                    raise NotDerivableError(name, "is an integer variable for each scenario")
            else:
                self.shared.update(read)
        objective = only_objective(instance)
        read = set(map(id, leaves(objective.expr)))
        if self._only_member(objective.name, None, read, objective=True):
            raise NotDerivableError(objective.name, "depends on the list of scenarios")
        self.shared.update(read)

    def _only_member(
        self, name: str, indexed: Member | None, read: set[int], objective: bool = False
    ) -> Member | None:
        """What a constraint is about. A constant E is the same in every scenario, so it is data."""
        members = {table[x][0] for table in (self._symbols, self.own) for x in table.keys() & read}
        if self.problem.error.constant and (objective or not indexed):
            members.discard(("errors", 0))
        members |= {indexed} if indexed else set()
        for kind in self._sets:
            if len(found := [member for member in members if member[0] == kind]) > 1:
                raise NotDerivableError(name, "ties several scenarios together")
            if found:
                return found[0]
        return None


class Function:
    """A formula whose inputs are symbols. `columns` are those of a that it reads."""

    def __init__(self, problem: Problem, formula: Formula, places: list[Any]) -> None:
        self.problem, self.formula = problem, formula
        self.names: Array = np.array([place[0] for place in places], str)
        self.i, self.j = np.array([place[1:] for place in places], int).reshape(-1, 2).T
        read = self.i[np.isin(self.names, ["price", "error"])]
        self.columns = np.unique(read[read < problem.size])

    def __call__(self, points: Array, terms: Terms, columns: Array) -> Array:
        """A row for each expression. `terms` has these `columns`, and others are zero."""
        return self.of(self.inputs(points, terms, columns))

    def inputs(self, points: Array, terms: Terms, columns: Array) -> Array:
        a = np.vstack([terms.a.T, np.zeros(len(points)), terms.b])
        row = np.append(np.full(self.problem.size, len(columns)), len(columns) + 1)
        row[columns] = np.arange(len(columns))
        sources: dict[str, Callable[[Array, Array], Array]] = {
            "price": lambda i, _: a[row[i]],
            "owed": lambda *_: terms.b,
            "point": lambda i, _: points.T[i],
            "error": lambda i, j: self.problem.error.entries(points, a[row[i]].T, i, j).T,
        }
        inputs = np.empty((len(self.names), len(points)), a.dtype)
        for name, source in sources.items():
            if (at := self.names == name).any():
                inputs[at] = source(self.i[at], self.j[at])
        return inputs

    def of(self, inputs: Array) -> Array:
        results = self.formula(inputs)
        found = np.empty((len(results), inputs.shape[1]), inputs.dtype)
        for k, result in enumerate(results):
            found[k] = result
        return found


def element_of(data: Any, elements: Any) -> Any:
    """The element of a set that indexes a variable or constraint, or a block around it."""
    while data is not None and elements is not None:
        if (at := _position(data.parent_component(), elements)) is not None:
            index = data.index()
            return index[at] if isinstance(index, tuple) else index
        data = data.parent_block()
    return None


def _position(component: Any, elements: Any) -> int | None:
    at = 0
    for subset in component.index_set().subsets() if component.is_indexed() else ():
        if subset is elements:
            return at
        at += subset.dimen or 1
    return None


def name_of(owner: Any, sets: Iterable[Any], letter: str) -> str:
    """With a letter for its element of these sets, so that it is the same for all."""
    component, index = owner.parent_component(), owner.index()
    rest = list(index) if isinstance(index, tuple) else [index] * (index is not None)
    for elements in sets:
        if (at := _position(component, elements)) is not None:
            rest[at] = letter
    return component.local_name + (f"[{', '.join(map(str, rest))}]" if rest[1:] else "")


def sides_of(owner: Any) -> list[tuple[str, str, dict[tuple[int, int], Any]]]:
    """The role, kind and entries of each statement that a constraint, bound or cone makes."""
    if owner.ctype is ConicBlock:
        if isinstance(cone := owner.cone, SecondOrderCone):
            return [("soc", "soc", {(k, 0): x for k, x in enumerate([cone.bound, *cone.entries])})]
        return [("psd", "psd", {(i, i): 0 for i in range(cone.size)} | cone.lower)]
    if owner.ctype is Var:
        lower, body, upper = owner.lower, owner, owner.upper
    else:
        lower, body, upper = owner.to_bounded_expression()
        if owner.equality:
            return [("lower", "zero", {(0, 0): body - lower})]
    return [
        (role, "nonnegative", {(0, 0): body - bound if role == "lower" else bound - body})
        for role, bound in (("lower", lower), ("upper", upper))
        if bound is not None and not (isinstance(bound, float) and np.isinf(bound))
    ]
