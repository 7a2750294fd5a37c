"""Limits on the position. Under trade.max_gross, the sum of |weight| has one."""

from pyomo.core import Constraint, Param, Set, Var

from . import book


def add(model):
    model.trade_limited = Set()  # instruments that count toward the limit
    model.trade_max_gross = Param(default=0)  # per barrier option, as weights are
    model.trade_size = Var(model.trade_limited)  # |weight|

    @model.Constraint(model.trade_limited, [1, -1])
    def trade_size_of_weight(m, i, sign):
        return sign * book.net(m, i) <= m.trade_size[i]

    @model.Constraint()
    def trade_gross(m):
        if not m.trade_limited:
            return Constraint.Skip
        return sum(m.trade_size.values()) <= m.trade_max_gross
