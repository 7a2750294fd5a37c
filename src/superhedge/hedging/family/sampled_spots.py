"""The test for constraints that are linear in the spot, on a master that needs a spot's numbers.

Such a master may only skip the payoffs that are zero. It is built at many spots between the kinks.
"""

import collections
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var, value

from superhedge.arrays import Array
from superhedge.exchange.master.data import MasterData
from superhedge.exchange.master.symbolic import element_of, name_of, sides_of
from superhedge.exchange.problem.problem import Cuts, FiniteRows
from superhedge.modeling.conic.components import constraints_of
from superhedge.modeling.conic.cones import ConicBlock

SPOTS = 2000
OPEN_END = 2e-3  # of the row that stands for the slope: a stretch past the last kink


def curved_constraint(data: MasterData) -> str:
    """The name of one that is not linear between two kinks, or nothing."""
    rows, shares = _between_kinks(data.problem.finite)
    dense = MasterData(replace(data.problem, finite=rows), data.file)
    instance = dense.instance(Cuts(data.problem.domain.high[:1], rows.initial))
    spots, random = instance.component("spots"), np.random.default_rng(0)
    # A list that grows with the spots does not say which of them each row is about.
    for name in _not_by_spot(instance) - _not_by_spot(data.at_one_cut()):
        return name
    ends = collections.defaultdict[str, Any](lambda: random.uniform(1, 2, 2))
    own = []
    for variable in instance.component_data_objects(Var):
        spot = element_of(variable, spots)
        if spot is None:
            variable.set_value(random.uniform(1, 2), skip_validation=True)
            continue
        if not variable.is_continuous():
            return name_of(variable, [spots], "s")
        start, rise = ends[name_of(variable, [spots], "s")]
        variable.set_value(start + rise * shares[spot % len(shares)], skip_validation=True)
        own.append(variable)
    found: dict[tuple[str, int], Array] = {}
    for owner in [*_statements(instance), *own]:
        if (spot := element_of(owner, spots)) is not None:
            entries = [x for _, _, side in sides_of(owner) for x in side.values()]
            for k, entry in enumerate(entries):
                key = name_of(owner, [spots], "s"), k
                found.setdefault(key, np.full(len(rows.b), np.nan))[spot] = value(entry)
    return next((name for (name, _), x in found.items() if not _is_straight(x, len(shares))), "")


def _statements(instance: ConcreteModel) -> list[Any]:
    return [*constraints_of(instance), *instance.component_data_objects(ConicBlock, active=True)]


def _not_by_spot(instance: ConcreteModel) -> collections.Counter[str]:
    spots = instance.component("spots")
    others = (x for x in _statements(instance) if element_of(x, spots) is None)
    return collections.Counter(x.parent_component().local_name for x in others)


def _between_kinks(finite: FiniteRows) -> tuple[FiniteRows, Array]:
    """The same even steps from each kink to the next, and those steps as shares."""
    table, rising = np.column_stack([finite.a, finite.b]), finite.labels[1:] > finite.labels[:-1]
    starts, stops = table[:-1][rising], table[1:][rising]
    is_open = np.isinf(finite.labels[1:][rising])[:, None]
    rises = np.where(is_open, OPEN_END * stops, stops - starts)
    shares = np.linspace(0, 1, 3 + SPOTS // max(len(starts), 1))
    dense = (starts[:, None] + shares[:, None] * rises[:, None]).reshape(-1, table.shape[1])
    count = len(dense)
    return FiniteRows(np.arange(count), dense[:, :-1], dense[:, -1], np.ones(count, bool)), shares


def _is_straight(values: Array, steps: int) -> bool:
    """A constraint may be skipped from one kink to the next, or where it would say 0 >= 0."""
    lines = values.reshape(-1, steps)
    lines = np.nan_to_num(lines[~np.isnan(lines[:, 1:-1]).all(axis=1)])
    chords = np.linspace(lines[:, 0], lines[:, -1], steps, axis=1)
    return bool((abs(lines - chords) <= 1e-9 * (1 + abs(chords).max(initial=0))).all())
