"""The data that a master model receives."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Param, Set, Suffix, Var

from superhedge.arrays import Array
from superhedge.exchange.problem.problem import Cuts, Problem
from superhedge.modeling.model_file import ModelFile


class MasterData:
    def __init__(self, problem: Problem, file: ModelFile) -> None:
        file.require(instruments=Set, weight=Var)
        self.problem, self.file = problem, file
        self._offered = problem.data_for(file.takes)
        point, scenarios = map(file.model.component, ("point", "scenarios"))
        # A model may use that name for something of its own.
        self.has_point = isinstance(point, Param) and any(
            one is scenarios for one in point.index_set().subsets()
        )

    def at(self, cuts: Cuts) -> dict[str, Any]:
        """Everything that a master may declare."""
        problem, points = self.problem, cuts.points
        a, b = problem.terms(points)[:2]
        live = [problem.live(time).tolist() for time in points[:, 0]]
        distinct = min(len(a), 1) if problem.error.constant else len(a)
        prices, names = significant(problem, a).tolist(), problem.domain.names
        data = self._common(cuts.finite) | self._errors(points[:distinct], a[:distinct])
        data |= {
            "scenarios": list(range(len(a))),
            "live": dict(enumerate(live)),
            "price": {(k, i): prices[k][i] for k, some in enumerate(live) for i in some},
            "owed": dict(enumerate(b.tolist())),
            "error_of": {k: min(k, distinct - 1) for k in range(len(a))},
        }
        if self.has_point:
            data["point"] = {(k, names[j]): float(x) for (k, j), x in np.ndenumerate(points)}
        return data

    def instance(self, cuts: Cuts) -> ConcreteModel:
        return self._built(self.at(cuts), [])

    def symbolic(self) -> ConcreteModel:
        """With a scenario for each period, and then the first again; their data have no values.

        Those scenarios share one E, unless it varies: then the last has a second one.
        """
        problem, error = self.problem, self.problem.error
        live = [problem.live(time).tolist() for time in problem.periods]
        scenarios, symbols = range(len(live) + 1), ["price", "owed", *["point"] * self.has_point]
        data = self._common(np.ones_like(problem.finite.initial)) | {
            "scenarios": list(scenarios),
            "live": dict(enumerate([*live, live[0]])),
            "error_of": {k: int(k == len(live) and not error.constant) for k in scenarios},
        }
        if error.constant:
            data |= self._errors(problem.domain.low[:1], np.zeros((1, problem.size)))
            return self._built(data, symbols)
        places = list(zip(*(x.tolist() for x in error.pattern()), strict=True))
        data |= {"errors": [0, 1], "entries": {0: places, 1: places}}
        return self._built(data, [*symbols, "error"])

    def _common(self, finite: Array) -> dict[str, Any]:
        problem, rows = self.problem, np.flatnonzero(finite)
        payoff = problem.finite.a[rows]
        by_instrument = ("bid", "ask", "lower", "upper")
        return self._offered | {
            **{name: dict(enumerate(getattr(problem, name).tolist())) for name in by_instrument},
            "instruments": list(range(problem.size)),
            "factors": list(range(problem.error.width)),
            "coordinates": self._offered.get("coordinates", list(problem.domain.names)),
            "quoted": np.flatnonzero(problem.ask > problem.bid).tolist(),
            "side": problem.side,
            "scale": problem.scale,
            "spots": list(range(len(rows))),
            "payoff": _keyed(payoff[payoff != 0], *np.nonzero(payoff)),
            "due": dict(enumerate(problem.finite.b[rows].tolist())),
        }

    def _errors(self, points: Array, a: Array) -> dict[str, Any]:
        i, j = self.problem.error.pattern()
        values = self.problem.error.entries(points, a[:, i], i, j)
        k, at = np.nonzero(abs(values) > 1e-14 * abs(values).max(initial=0))
        error = _keyed(values[k, at], k, i[at], j[at])
        entries: dict[int, list[tuple[int, ...]]] = {e: [] for e in range(len(points))}
        for place in error:
            entries[place[0]].append(place[1:])
        return {"errors": list(entries), "entries": entries, "error": error}

    def _built(self, data: dict[str, Any], symbols: list[str]) -> ConcreteModel:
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
