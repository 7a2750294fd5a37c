"""All that a report shows, gathered once for the page and the figures."""

from collections.abc import Mapping
from dataclasses import dataclass

from superhedge.hedging.modelfree import model_free_cost
from superhedge.hedging.setting import Setting
from superhedge.workflow.mispricing import mispricing
from superhedge.workflow.result import Result
from superhedge.workflow.robustness import Robustness, robustness
from superhedge.workflow.simulating import Simulation, simulate
from superhedge.workflow.valuing import FairValue, price


@dataclass(frozen=True)
class Findings:
    """A run without a portfolio has no `simulation`."""

    result: Result
    setting: Setting
    fair: FairValue
    robustness: Robustness
    simulation: Simulation | None
    model_free_cost: float | None

    @property
    def has_portfolio(self) -> bool:
        return self.result.premium is not None

    @property
    def tolerance(self) -> float:
        """The shortfall allowed, in currency."""
        return self.result.case.tables.solve.tolerance * self.setting.market.spot

    @property
    def holds(self) -> bool:
        """An edited violation model can end as "optimal" while the stored map shows a loss."""
        least = min(self.result.columns["slack_map"]["slack"], default=0.0)
        return self.result.status == "optimal" and least >= -2 * self.tolerance

    @property
    def warnings(self) -> list[str]:
        later = [*self.fair.warnings, *(self.simulation.warnings if self.simulation else ())]
        # The run has the case's warnings already, worded for the file that it was solved from.
        found = [*self.result.warnings, *(x for x in later if x not in self.result.case.warnings)]
        result = self.result
        if result.safe_cost is not None and (self.holds or result.status != "optimal"):
            assert result.premium is not None
            weights, cover = result.hedge["weight"].to_numpy(), result.safe_cost - result.premium
            found[:0] = mispricing(result.case, self.setting, weights, cover, self.fair)
        return list(dict.fromkeys(found))


def gather(result: Result, heston: Mapping[str, float] | None, paths: int, seed: int) -> Findings:
    case, simulation = result.case, None
    if result.premium is not None:
        simulation = simulate(case, result, heston=heston, paths=paths, seed=seed, run_code=False)
    setting = case.setting(run_code=False)
    model_free = model_free_cost(setting)  # older runs did not store it
    return Findings(result, setting, price(case), robustness(result), simulation, model_free)
