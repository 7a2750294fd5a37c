"""A position that is already held, under trade.position. Only the change to it is traded."""

from pyomo.core import Param

from . import book


def add(model):
    model.trade_held = Param(model.instruments, default=0)  # per barrier option, as weights are


def change(m, i):
    """What today's orders add to the weight."""
    return book.net(m, i) - m.trade_held[i]
