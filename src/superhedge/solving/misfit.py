"""`hedge.misfit_credit = false`, for a master that does not apply it as ours do."""

from dataclasses import replace

from pyomo.core.expr.visitor import identify_components

from superhedge.exchange.master.master import Master
from superhedge.exchange.problem.problem import Cuts
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.setting import Setting
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.model_file import ModelFile


def offered_to(file: ModelFile, setting: Setting | BookSetting, problem: Hedging) -> Hedging:
    """A master that was written before the rule gets it in its bids and asks."""
    if setting.misfit_credit or file.takes("misfit_credit"):
        return problem
    bid, ask = setting.counted_quotes
    return replace(problem, bid=bid, ask=ask)


def warnings_on(master: Master, setting: Setting | BookSetting) -> list[str]:
    if setting.misfit_credit:
        return []
    if not master.file.takes("misfit_credit"):
        return [
            f"{master.name} has no `misfit_credit`, so its `bid` and `ask` are widened to take in "
            "today's model prices. Copy `misfit_charge` from parts/misfit.py to get the quotes"
        ]
    if _leaves_the_charge_out(master):
        return [
            f"the objective of {master.name} leaves out `misfit_charge`, so the hedge DOES take "
            "credit for quotes that the model misses, and may fall short at real prices"
        ]
    return []


def _leaves_the_charge_out(master: Master) -> bool:
    """A model without that component is taken to have a rule of its own."""
    if master.file.model.component("misfit_charge") is None:
        return False
    if master.constraints:
        instance = master.constraints.symbolic.instance
    else:
        problem = master.problem
        instance = master.data.instance(Cuts(problem.domain.high[:1], problem.finite.initial))
    charge = instance.misfit_charge
    parts = identify_components(only_objective(instance).expr, {type(charge)})
    return not any(part is charge for part in parts)
