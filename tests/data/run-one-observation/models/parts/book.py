"""A book has a sub-portfolio for each barrier, which is sold at its hit. The rest is held.

An instrument is then a listed contract in one of those. At a hit, only that barrier's are `live`.
`spots` has every expiry, with every set of barriers that can have been hit by then.
"""

from pyomo.core import Any, Constraint, Param, Set


def add(model):
    model.book_sold_at = Param(model.instruments, within=Any, default="")  # "" for the rest
    model.book_sale = Param(model.scenarios, within=Any, default="")  # what is sold there
    model.book_left = Set(model.spots)  # what expires there, and has not been sold

    # The instrument of the rest stands for its contract, as in `quoted`.
    model.book_netted = Set()  # those that sub-portfolios may hold too
    model.book_shares = Set(model.book_netted)  # the same contract in each sub-portfolio
    model.book_lower = Param(model.book_netted)
    model.book_upper = Param(model.book_netted)

    @model.Constraint(model.book_netted)
    def book_bounds(m, i):
        if m.kind[i] == "cash":
            return Constraint.Skip
        return m.book_lower[i], net(m, i), m.book_upper[i]


def net(m, i):
    """The position in a contract. The market sees only this, so only this pays a spread."""
    if i not in m.book_netted:
        return m.weight[i]
    return m.weight[i] + sum(m.weight[j] for j in m.book_shares[i])


def left(m, s):
    """The instruments that may pay at that spot. For one deal, those are all."""
    return m.book_left[s] if m.book_netted else m.instruments
