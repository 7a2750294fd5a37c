"""The data that a master model receives."""

import itertools
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Param, Set, Suffix, Var

from superhedge.arrays import Array
from superhedge.exchange.problem.problem import Cuts, Problem, Terms
from superhedge.modeling.model_file import ModelFile


class MasterData:
    def __init__(self, problem: Problem, file: ModelFile) -> None:
        file.require(instruments=Set, weight=Var)
        if problem.owed_row is not None and file.takes("error") and not file.takes("owed_error"):
            raise file.error(
                "the model has no `owed_error`, which model_error.owed needs. Declare it and "
                "subtract it in `exposure`, as master_socp.py does, or set model_error.owed = false"
            )
        for name, key in (x for x in problem.required.items() if not file.takes(x[0])):
            raise file.error(
                f"the model has no `{name}`, which {key} needs. Copy it from master_socp.py, with "
                f"all that uses it, or remove {key}"
            )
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
        data = self._common(cuts.finite) | self._errors(
            points[:distinct], Terms(a[:distinct], b[:distinct])
        )
        data |= {
            **self._by_time(points[:, 0].tolist()),
            "price": {(k, i): prices[k][i] for k, some in enumerate(live) for i in some},
            "owed": dict(enumerate(b.tolist())),
            "error_of": {k: min(k, distinct - 1) for k in range(len(a))},
        }
        if self.has_point:
            data["point"] = {(k, names[j]): float(x) for (k, j), x in np.ndenumerate(points)}
        return data

    def instance(self, cuts: Cuts) -> ConcreteModel:
        return self._built(self.at(cuts), [])

    def at_one_cut(self) -> ConcreteModel:
        return self.instance(Cuts(self.problem.domain.high[:1], self.problem.finite.initial))

    def with_symbolic_spots(self) -> ConcreteModel:
        """With one scenario, and a first, a middle and a last spot whose data have no values."""
        problem, spots = self.problem, [0, 1, 2]
        data = self.at(Cuts(problem.domain.high[:1], np.zeros_like(problem.finite.initial)))
        symbols = {
            "payoff": dict.fromkeys(itertools.product(spots, range(problem.size)), Param.NoValue),
            "due": dict.fromkeys(spots, Param.NoValue),
        }
        return self._built(data | symbols | {"spots": spots}, list(symbols))

    def symbolic(self) -> ConcreteModel:
        """With a scenario for each period, and then the first again; their data have no values.

        Those scenarios share one E, unless it varies: then the last has a second one.
        """
        problem, error = self.problem, self.problem.error
        ends = [*problem.periods, problem.periods[0]]
        data = self._common(np.ones_like(problem.finite.initial)) | self._by_time(ends)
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
            if problem.owed_row is not None:
                keys["owed_error"] = itertools.product((0, 1), range(error.width))
        symbols = {name: dict.fromkeys(some, Param.NoValue) for name, some in keys.items()}
        return self._built(data | symbols, list(symbols))

    def _by_time(self, times: list[float]) -> dict[str, Any]:
        """What a scenario's period decides."""
        charges = dict(enumerate(map(self.problem.exit_charges, times)))
        return {
            "scenarios": list(charges),
            "live": {k: self.problem.live(time).tolist() for k, time in enumerate(times)},
            "exit_live": {k: columns.tolist() for k, (columns, _) in charges.items()},
            "exit_owed": {k: int(owed) for k, (_, owed) in charges.items()},
        }

    def _exit(self) -> dict[str, Any]:
        problem, cost = self.problem, self.problem.exit_cost
        legs = problem.exit_charges(-np.inf)[0].tolist()
        if cost is None:
            return {"exit_legs": legs}
        rows = {i: i for i in legs} | ({"owed": -1} if problem.owed_row == problem.size else {})
        return {
            "exit_legs": legs,
            "exit_netted": {i: int(i == problem.owed_row) for i in legs},
            "exit_absolute": {name: float(cost.absolute[i]) for name, i in rows.items()},
            "exit_relative": {name: float(cost.relative[i]) for name, i in rows.items()},
        }

    def _common(self, finite: Array) -> dict[str, Any]:
        problem, rows = self.problem, np.flatnonzero(finite)
        payoff = problem.finite.a[rows]
        by_instrument = ("bid", "ask", "lower", "upper")
        with_spread = np.flatnonzero(problem.ask > problem.bid).tolist()
        return self._offered | {
            **self._exit(),
            **{name: dict(enumerate(getattr(problem, name).tolist())) for name in by_instrument},
            "instruments": list(range(problem.size)),
            "factors": list(range(problem.error.width)),
            "coordinates": self._offered.get("coordinates", list(problem.domain.names)),
            "quoted": self._offered.get("quoted", with_spread),
            "side": problem.side,
            "scale": problem.scale,
            "spots": list(range(len(rows))),
            "payoff": _keyed(payoff[payoff != 0], *np.nonzero(payoff)),
            "due": dict(enumerate(problem.finite.b[rows].tolist())),
        }

    def _errors(self, points: Array, terms: Terms) -> dict[str, Any]:
        i, j, values = self.problem.error_entries(points, terms)
        nonzero = abs(values) > 1e-14 * abs(values).max(initial=0)
        k, at = np.nonzero(nonzero & (i == self.problem.owed_row))
        owed = _keyed(values[k, at], k, j[at])
        k, at = np.nonzero(nonzero & (i < self.problem.size))
        error = _keyed(values[k, at], k, i[at], j[at])
        entries: dict[int, list[tuple[int, ...]]] = {e: [] for e in range(len(points))}
        for place in error:
            entries[place[0]].append(place[1:])
        return {"errors": list(entries), "entries": entries, "error": error, "owed_error": owed}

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
