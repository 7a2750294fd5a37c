"""Why no hedge exists. Each guess relaxes one thing in the last master, and solves again."""

import dataclasses
from typing import Any

import numpy as np

from superhedge.exchange.ellipsoid import Ellipsoid
from superhedge.exchange.master import Master
from superhedge.exchange.problem import Cuts, Problem
from superhedge.files.code import Code, shipped
from superhedge.files.profiles import find_profile
from superhedge.hedging.setting import Setting
from superhedge.modeling.model_file import ModelFile


def why_infeasible(setting: Setting, problem: Problem, cuts: Cuts, master_name: str) -> str:
    file = ModelFile(Code.read(shipped("models") / "master_socp.py"))
    plain = dataclasses.replace(problem, offered={})
    everywhere = np.ones_like(cuts.finite)

    def feasible(on: Cuts, **changes: Any) -> bool:
        master = Master(dataclasses.replace(plain, **changes), file, find_profile("clarabel"))
        return master.solve(on).status.has_solution

    wide = {"lower": np.minimum(problem.lower, -1e4), "upper": np.maximum(problem.upper, 1e4)}
    exact = {"error": Ellipsoid.zero(problem.size)}
    cash = "" if "cash" in setting.instruments.type else ", or set hedge.cash = true"
    if feasible(cuts):
        return f"the constraints that {master_name} adds leave no hedge; loosen them"
    if not feasible(Cuts(cuts.points[:0], everywhere), **wide):
        return _missing_strike(setting, cash)
    tight = "the bounds are too tight: widen hedge.bounds, or the instruments' lower and upper"
    large = f"the model error is too large for these instruments: lower it{cash}"
    if not feasible(cuts, **exact):
        if feasible(cuts, **wide, **exact):
            return tight
        return f"these instruments cannot cover what is owed at the hit: add others{cash}"
    return f"{large}; wider hedge.bounds may help too" if feasible(cuts, **wide) else large


def _missing_strike(setting: Setting, cash: str) -> str:
    option = setting.option
    if not (owed := option.if_unhit).vanillas:
        return f"the instruments cannot pay the rebate at maturity: add others{cash}"
    side = "below" if owed.is_call else "above"
    return (
        f"no {owed.type} of maturity {option.maturity:.6g} has a strike at or {side} the option's "
        f"strike K = {owed.strike:.10g}, so the payoff cannot be covered: add one{cash}"
    )
