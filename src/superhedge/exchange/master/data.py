"""The data that a master model receives."""

import itertools
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Param, Set, Suffix, Var

from superhedge.arrays import Array
from superhedge.exchange.problem.problem import Cuts, Problem, Terms
from superhedge.modeling.model_file import ModelFile


class MasterData:
    """With an instance whose `plain_rows` are the problem's, `symbolic` leaves those rows out."""

    def __init__(self, problem: Problem, file: ModelFile) -> None:
        file.require(instruments=Set, weight=Var)
        problem.require_of_file(file)
        self.problem, self.file = problem, file
        self.plain_rows: ConcreteModel | None = None
        self._offered = problem.data_for(file)
        point, scenarios = map(file.model.component, ("point", "scenarios"))
        # A model may use that name for something of its own.
        self.has_point = isinstance(point, Param) and any(
            one is scenarios for one in point.index_set().subsets()
        )

    def at(self, cuts: Cuts) -> dict[str, Any]:
        """Everything that a master may declare."""
        problem, points = self.problem, cuts.points
        a, b = problem.terms(points)[:2]
        by_family = self._by_family(problem.family_of(points).tolist())
        live = by_family["live"].values()
        distinct = min(len(a), 1) if problem.error.constant else len(a)
        prices, names = significant(problem, a).tolist(), problem.domain.names
        data = self._common(cuts.finite) | self._errors(
            points[:distinct], Terms(a[:distinct], b[:distinct])
        )
        data |= {
            **by_family,
            "price": {(k, i): prices[k][i] for k, some in enumerate(live) for i in some},
            "owed": dict(enumerate(b.tolist())),
            "error_of": {k: min(k, distinct - 1) for k in range(len(a))},
        }
        if self.has_point:
            data["point"] = {(k, names[j]): float(x) for (k, j), x in np.ndenumerate(points)}
        return data

    def instance(self, cuts: Cuts) -> ConcreteModel:
        return self.built(self.at(cuts), [])

    def at_one_cut(self) -> ConcreteModel:
        return self.instance(Cuts(self.problem.domain.high[:1], self.problem.finite.initial))

    def symbolic(self) -> ConcreteModel:
        """With a scenario for each family, and then the first again; their data have no values.

        Those scenarios share one E, unless it varies: then the last has a second one.
        """
        problem, error = self.problem, self.problem.error
        each = [*range(len(problem.families)), 0]
        finite = np.full(len(problem.finite.b), self.plain_rows is None)
        data = self._common(finite) | self._by_family(each)
        live = data["live"]
        data["error_of"] = {k: int(k == len(live) - 1 and not error.constant) for k in live}
        keys: dict[str, Any] = {"price": [(k, i) for k in live for i in live[k]], "owed": live}
        if self.has_point:
            keys["point"] = itertools.product(live, problem.domain.names)
        if error.constant:
            nothing = Terms(np.zeros((1, problem.size)), np.zeros(1))
            data |= self._errors(problem.domain.low[:1], nothing)
        else:
            places = [(i, j) for i, j in np.transpose(error.pattern()).tolist() if i < problem.size]
            data |= {"errors": [0, 1], "entries": {0: places, 1: places}}
            keys["error"] = [(e, *place) for e in (0, 1) for place in places]
            for name in problem.named_rows:
                keys[name] = itertools.product((0, 1), range(error.width))
        symbols = {name: dict.fromkeys(some, Param.NoValue) for name, some in keys.items()}
        return self.built(data | symbols, list(symbols))

    def symbols(self, instance: ConcreteModel) -> dict[int, tuple[tuple[str, int], str, int, int]]:
        """By id: the set and element that each symbol is of, its kind, and its row and column."""
        problem, found = self.problem, dict[int, Any]()
        names = ["price", "owed"]
        if self.has_point:
            names.append("point")
        errors = [] if problem.error.constant else ["error", *problem.named_rows]
        for name in names + errors:
            parameter = instance.component(name)
            for index, symbol in parameter.sparse_items() if parameter is not None else ():
                k, i, j = (*index, 0)[:3] if isinstance(index, tuple) else (index, 0, 0)
                if name == "point":
                    i = problem.domain.names.index(i)
                if name in problem.named_rows:
                    i, j = problem.named_rows[name], i
                if name in errors:
                    found[id(symbol)] = ("errors", k), "error", i, j
                else:
                    found[id(symbol)] = ("scenarios", k), name, i, j
        return found

    def _by_family(self, numbers: list[int]) -> dict[str, Any]:
        """What a scenario's family decides."""
        families = dict(enumerate(self.problem.families[k] for k in numbers))
        data: dict[str, Any] = {
            name: {k: family.data[name] for k, family in families.items()}
            for name in self.problem.families[0].data
        }
        live = {k: family.columns.tolist() for k, family in families.items()}
        return data | {"scenarios": list(families), "live": live}

    def _common(self, finite: Array) -> dict[str, Any]:
        problem, rows = self.problem, np.flatnonzero(finite)
        payoff = problem.finite.a[rows]
        return self._offered | {
            "lower": dict(enumerate(problem.lower.tolist())),
            "upper": dict(enumerate(problem.upper.tolist())),
            "instruments": list(range(problem.size)),
            "factors": list(range(problem.error.width)),
            "coordinates": self._offered.get("coordinates", list(problem.domain.names)),
            "scale": problem.scale,
            "spots": list(range(len(rows))),
            "payoff": _keyed(payoff[payoff != 0], *np.nonzero(payoff)),
            "due": dict(enumerate(problem.finite.b[rows].tolist())),
        }

    def _errors(self, points: Array, terms: Terms) -> dict[str, Any]:
        i, j, values = self.problem.error_entries(points, terms)
        nonzero = abs(values) > 1e-14 * abs(values).max(initial=0)
        named = {}
        for name, row in self.problem.named_rows.items():
            k, at = np.nonzero(nonzero & (i == row))
            named[name] = _keyed(values[k, at], k, j[at])
        k, at = np.nonzero(nonzero & (i < self.problem.size))
        error = _keyed(values[k, at], k, i[at], j[at])
        entries: dict[int, list[tuple[int, ...]]] = {e: [] for e in range(len(points))}
        for place in error:
            entries[place[0]].append(place[1:])
        return {"errors": list(entries), "entries": entries, "error": error, **named}

    def built(self, data: dict[str, Any], symbols: list[str]) -> ConcreteModel:
        instance = self.file.instance(data, symbols)
        if list(instance.weight) != data["instruments"]:
            raise self.file.error("`weight` must be indexed by `instruments`")
        if instance.component("scaling_factor") is None:
            instance.scaling_factor = Suffix()
        elif not isinstance(instance.scaling_factor, Suffix):
            raise self.file.error("`scaling_factor` is the name of a Suffix; choose another name")
        for i, weight in instance.weight.items():
            instance.scaling_factor.setdefault(weight, 1 / float(self.problem.magnitude[i]))
        return instance


def significant(problem: Problem, a: Array) -> Array:
    """Without prices far below any tolerance, so that the solver's matrix stays sparse."""
    return a * (abs(a) * problem.magnitude > 1e-13 * problem.scale)


def _keyed(values: Array, *places: Array) -> dict[tuple[int, ...], float]:
    keys = zip(*(x.tolist() for x in places), strict=True)
    return dict(zip(keys, values.tolist(), strict=True))
