"""Why no hedge exists. Each guess relaxes one thing at the last cuts, and solves again."""

import dataclasses
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective, Var

from superhedge.exchange.problem.ellipsoid import Ellipsoid
from superhedge.exchange.problem.problem import Cuts
from superhedge.files.profiles import find_profile
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.either import Either
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.setting import Setting
from superhedge.modeling import ConicBlock, SecondOrderCone, solve_model


def _has_a_hedge(problem: Hedging, cuts: Cuts) -> bool:
    """On these cuts, by the case alone. Any master file, ours too, may have been edited."""
    model, size = ConcreteModel(), problem.magnitude
    ends = (np.array([problem.lower, problem.upper]) / size).T.tolist()
    model.x = Var(range(problem.size), bounds=lambda _, i: ends[i])
    model.cost, x = Objective(expr=0), list(model.x.values())
    terms = problem.terms(cuts.points)
    i, j, errors = problem.error_entries(cuts.points, terms)
    net = [size[at] * one for at, one in enumerate(x)] + [0]
    net = [one - (at == problem.owed_row) for at, one in enumerate(net)]
    model.size = Var(range(len(net)))  # |net|, in units of each variable's magnitude
    unit, cost = np.append(size, 1.0), problem.exit_cost
    model.sizes = Constraint(
        range(len(net)), [1, -1], rule=lambda m, at, sign: m.size[at] >= sign * net[at] / unit[at]
    )
    a, b = (
        np.vstack([terms.a, problem.finite.a[cuts.finite]]),
        np.append(terms.b, problem.finite.b[cuts.finite]),
    )

    unhit = problem.is_unhit(cuts.points)

    def covers(_: Any, k: int) -> SecondOrderCone:
        row, exposure = a[k] * size / problem.scale, dict[int, Any]()
        for at in np.flatnonzero(errors[k]) if k < len(errors) else ():
            exposure[j[at]] = exposure.get(j[at], 0) + errors[k, at] / problem.scale * net[i[at]]
        value = sum(row[at] * x[at] for at in np.flatnonzero(abs(row) > 1e-13))
        surplus = problem.side * (value - b[k] / problem.scale)
        for at in cost.charged(cuts.points[k, 0], unhit[k]) if cost and k < len(errors) else ():
            assert cost is not None
            lost = cost.absolute[at] + cost.relative[at] * np.append(a[k], b[k])[at]
            surplus -= lost / problem.scale * model.size[at]
        return SecondOrderCone(surplus, exposure)

    model.covers = ConicBlock(range(len(b)), rule=covers)
    return solve_model(model, find_profile("clarabel")).status.has_solution


def why_infeasible(setting: Either, problem: Hedging, cuts: Cuts, master_name: str) -> str:
    if not isinstance(setting, Setting):
        return _for_a_book(setting, master_name)
    everywhere = np.ones_like(cuts.finite)

    def feasible(on: Cuts, **changes: Any) -> bool:
        return _has_a_hedge(dataclasses.replace(problem, **changes), on)

    wide = {"lower": np.minimum(problem.lower, -1e4), "upper": np.maximum(problem.upper, 1e4)}
    exact = {"error": Ellipsoid.zero(problem.size), "owed_row": None, "exit_cost": None}
    cash = "" if "cash" in setting.instruments.type else ", or set hedge.cash = true"
    if feasible(cuts):
        if setting.max_gross:
            return f"no hedge keeps within trade.max_gross and the constraints of {master_name}"
        return f"the constraints that {master_name} adds leave no hedge; loosen them"
    if not feasible(Cuts(cuts.points[:0], everywhere), **wide):
        return _missing_strike(setting, cash)
    tight = "the bounds are too tight: widen hedge.bounds, or the instruments' lower and upper"
    tight += ", or any trade.max_share" * (not np.isnan(setting.instruments.open_interest).all())
    allowance = "the model error" + " or the exit spread" * bool(problem.exit_cost)
    large = f"{allowance} is too large for these instruments: lower it{cash}"
    if not feasible(cuts, **exact):
        if feasible(cuts, **wide, **exact):
            return tight
        when = "at the hit" + " and at maturity" * setting.outlives
        return f"these instruments cannot cover what is owed {when}: add others{cash}"
    return f"{large}; wider hedge.bounds may help too" if feasible(cuts, **wide) else large


def _missing_strike(setting: Setting, cash: str) -> str:
    option = setting.option
    if (owed := option.if_unhit).curve:
        return f"the instruments cannot cover what is due at maturity: add others{cash}"
    if not owed.vanillas:
        return f"the instruments cannot pay the rebate at maturity: add others{cash}"
    side = "below" if owed.is_call else "above"
    return (
        f"no {owed.type} of maturity {option.maturity:.6g} has a strike at or {side} the option's "
        f"strike K = {owed.strike:.10g}, so the payoff cannot be covered: add one{cash}"
    )


def _for_a_book(setting: BookSetting, master_name: str) -> str:
    """With bonds, any shortfall can be covered but one that grows with spot."""
    if not setting.listed.is_cash.any():
        return "these instruments cannot cover the book; set hedge.cash = true"
    listed, side = setting.listed, setting.side
    for state in setting.states():
        rising = listed.rises & (listed.maturity == state.expiry)
        most = np.maximum(side * listed.lower, side * listed.upper)[rising].sum()
        if state.corridor[1] == np.inf and most < side * setting.due_in(state).slope:
            return (
                f"the calls of maturity {state.expiry:.6g} cannot cover what is due as spot grows: "
                "add some, widen hedge.bounds or any trade.max_share, or set hedge.forward = true"
            )
    return (
        f"no hedge keeps within the bounds, any trade.max_gross and the constraints of "
        f"{master_name}; loosen them"
    )
