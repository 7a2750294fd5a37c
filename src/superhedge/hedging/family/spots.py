"""A master's constraints over spots are enforced at the kinks, so they must be linear between.

There the payoffs and what is due are linear in the spot. A constraint that is linear in them, or a
cone of such entries, then holds wherever it holds at both ends.
"""

import collections
import itertools
import math
import operator
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Param, Var

from superhedge.exchange.master.data import MasterData
from superhedge.exchange.master.symbolic import element_of, name_of, sides_of
from superhedge.exchange.problem.problem import Cuts
from superhedge.hedging.family.sampled_spots import curved_constraint
from superhedge.modeling.conic.components import constraints_of, only_objective
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.formula import Formula, leaves, total
from superhedge.modeling.model_file import BuildError

ADVICE = "It could be enforced only at the kinks of the payoffs, and not at every spot"


def require_linear_spots(data: MasterData, side: int, is_sold: bool) -> ConcreteModel | None:
    """Raise `InputError` for a constraint that the finite rows do not enforce at every spot.

    `is_sold` says that instruments outlive the deal, so that maturity is among the scenarios.
    If `at_maturity` is the problem's own and nothing else reads a spot, this gives an instance.
    """
    problem, file = data.problem, data.file
    if not (len(problem.finite.b) or is_sold):
        return None
    try:
        instance = _with_symbolic_spots(data)
    except BuildError as fault:
        data.at_one_cut()  # A plain fault in the model has its own message.
        if not is_sold:
            if name := curved_constraint(data):
                raise file.error(f"`{name}` is not linear in the spot. {ADVICE}") from None
            return None
        raise file.error(
            f"`{fault.component}` needs the numbers of a spot while the model is built. With "
            "instruments that expire after the deal, only the shipped constraint over `spots` is "
            "enforced, so write it without `if`, max() or value() on `payoff` and `due`"
        ) from None
    spots = _Spots(instance)
    for name, by_spot in spots.formulas().items():
        formulas = [formula for some in by_spot.values() for formula in some]
        if not all(map(spots.is_linear, formulas)):
            raise file.error(
                f"`{name}` is not linear in the spot. {ADVICE}. Make it linear in `payoff`, `due` "
                "and any continuous variables of that spot, or a cone of such entries"
            )
        first, *others = ([*map(spots.signature, some)] for some in by_spot.values())
        if any(other != first for other in others):
            raise file.error(
                f"`{name}` depends on a spot's place in the list. {ADVICE}. Write it in terms of "
                "`payoff` and `due`"
            )
        if is_sold and not all(spots.is_own(formula, side) for formula in formulas):
            raise file.error(
                f"`{name}` is over `spots`, but some instruments expire after the deal, so "
                "maturity is among the `scenarios` and it would not be enforced. Index it by "
                "`scenarios`, or remove those instruments"
            )
    return instance if spots.are_plain(side) else None


def _with_symbolic_spots(data: MasterData) -> ConcreteModel:
    """With one scenario, and a first, a middle and a last spot whose data have no values."""
    problem, spots = data.problem, [0, 1, 2]
    known = data.at(Cuts(problem.domain.high[:1], np.zeros_like(problem.finite.initial)))
    symbols = {
        "payoff": dict.fromkeys(itertools.product(spots, range(problem.size)), Param.NoValue),
        "due": dict.fromkeys(spots, Param.NoValue),
    }
    return data.built(known | symbols | {"spots": spots}, list(symbols))


class _Spots:
    """An instance in which `payoff` and `due` are symbols."""

    def __init__(self, instance: ConcreteModel) -> None:
        self.instance, self.set = instance, instance.component("spots")
        self.varying: dict[int, Any] = {}  # by id, the spot of each symbol or variable that has one
        for name in ("payoff", "due"):
            parameter = instance.component(name)
            for index, symbol in parameter.sparse_items() if parameter is not None else ():
                self.varying[id(symbol)] = index[0] if isinstance(index, tuple) else index
        self.own: list[Any] = []
        for variable in instance.component_data_objects(Var):
            if (spot := element_of(variable, self.set)) is not None:
                self.varying[id(variable)] = spot
                self.own.append(variable)

    def formulas(self) -> dict[str, dict[Any, list[Formula]]]:
        """By name and spot. What ties several spots together is about the list, and is left out."""
        instance = self.instance
        cones = instance.component_data_objects(ConicBlock, active=True)
        found: dict[str, dict[Any, list[Formula]]] = collections.defaultdict(dict)
        for owner in [*constraints_of(instance), *cones, *self.own]:
            entries = [x for _, _, side in sides_of(owner) for x in side.values()]
            read = {self.varying[id(x)] for x in leaves(*entries) if id(x) in self.varying}
            spot = element_of(owner, self.set)
            if entries and (spot is not None or len(read) == 1):
                name = owner.name if spot is None else name_of(owner, [self.set], "s")
                found[name].setdefault(spot, []).append(Formula(entries, {}))
        return found

    def are_plain(self, side: int) -> bool:
        """Whether `at_maturity` is side * (payoff' weight - due) >= 0, and alone reads a spot."""
        instance, own = self.instance, self.instance.component("at_maturity")
        if own is None or self.own or own.index_set() is not self.set or len(own) < len(self.set):
            return False
        cones = instance.component_data_objects(ConicBlock, active=True)
        others = [only_objective(instance).expr]
        for owner in [*constraints_of(instance), *cones]:
            if owner.parent_component() is not own and element_of(owner, self.set) is not None:
                return False
            if owner.parent_component() is not own:
                others += [x for _, _, entries in sides_of(owner) for x in entries.values()]
        if any(id(x) in self.varying for x in leaves(*others)):
            return False
        for constraint in own.values():
            (_, kind, entries), *more = sides_of(constraint) or [("", "", {})]
            if more or kind != "nonnegative" or not constraint.active:
                return False
            if not np.isclose(self._multiple(Formula([*entries.values()], {}), side), 1, 1e-12, 0):
                return False
        return True

    def is_linear(self, formula: Formula) -> bool:
        degrees: list[float] = []
        for operation, operands in formula.steps:
            if operation is None:
                degrees.append(self._degree(formula.inputs[operands]))
            else:
                given = [degrees[x] if type(x) is int else 0 for x in operands]
                degrees.append(_degree_after(operation, operands, given))
        return all(degrees[x] <= 1 for x in formula.results if type(x) is int)

    def _degree(self, leaf: Any) -> float:
        if id(leaf) not in self.varying:
            return 0
        return math.inf if leaf.is_variable_type() and not leaf.is_continuous() else 1

    def signature(self, formula: Formula) -> tuple[list[int | None], str]:
        """It is the same for formulas that differ only in their spot."""
        shared = [None if id(x) in self.varying else id(x) for x in formula.inputs]
        return shared, repr(formula(np.random.default_rng(0).uniform(1, 2, len(shared))))

    def is_own(self, formula: Formula, side: int) -> bool:
        """Whether it is a positive multiple of side * (payoff' weight - due)."""
        return self._multiple(formula, side) > 0

    def _multiple(self, formula: Formula, side: int) -> float:
        """Of that, or zero if it is none."""
        instance, random = self.instance, np.random.default_rng(0)
        values = collections.defaultdict[int, Any](lambda: random.uniform(1, 2, 2))
        found, *others = formula([values[id(x)] for x in formula.inputs])
        spots = {self.varying[id(x)] for x in formula.inputs if id(x) in self.varying}
        if (
            others
            or len(spots) != 1
            or not (hasattr(instance, "payoff") and hasattr(instance, "due"))
        ):
            return 0.0
        (spot,) = spots
        paid = sum(
            values[id(instance.payoff[spot, i])] * values[id(x)] for i, x in instance.weight.items()
        )
        ratio = found / (side * (paid - values[id(instance.due[spot])]))
        return float(ratio[0]) if np.isclose(ratio[0], ratio[1], rtol=1e-10, atol=0) else 0.0


def _degree_after(operation: Any, operands: list[Any], degrees: list[float]) -> float:
    if operation in (total, operator.sub, operator.neg):
        return max(degrees)
    if operation is operator.mul:
        return sum(degrees)
    if operation is np.divide and not degrees[1]:
        return degrees[0]
    if operation is np.float_power and repr(operands[1]) == "1.0":
        return degrees[0]
    if operation is np.where and not degrees[0]:
        return max(degrees)
    return math.inf if any(degrees) else 0
