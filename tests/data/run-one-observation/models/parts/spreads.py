"""Bid and ask: each unit that is traded today pays half the spread, on top of the mid price."""

from pyomo.core import Set, Var

from . import position


def add(model):
    model.quoted = Set()  # instruments with a spread, or with a charge for misfit
    model.traded = Var(model.quoted)  # |change|

    @model.Constraint(model.quoted, [1, -1])
    def spread(m, i, sign):
        return m.traded[i] >= sign * position.change(m, i)


def paid(m):
    return sum((m.ask[i] - m.bid[i]) / 2 * m.traded[i] for i in m.quoted)
