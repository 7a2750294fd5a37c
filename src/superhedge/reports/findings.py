"""All that a report shows, gathered once for the page and the figures."""

from collections.abc import Mapping
from dataclasses import dataclass

from superhedge.analysis.fair_value import FairValue, price
from superhedge.analysis.robustness import Robustness, robustness
from superhedge.analysis.simulation import Simulation, simulate
from superhedge.hedging.mispricing import mispricing
from superhedge.hedging.model_free import model_free_cost
from superhedge.hedging.setting import Setting
from superhedge.pricing.pde import Estimate
from superhedge.solving.result import Result


@dataclass(frozen=True)
class Findings:
    """A run without a portfolio, or with a pricer of its own, has no `simulation`."""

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
        judged = result.safe_cost is not None and (self.holds or result.status != "optimal")
        if judged and self.fair.price is not None:
            weights, share = result.hedge["weight"].to_numpy(), result.case.tables.solve.tolerance
            fair = Estimate(self.fair.price, self.fair.error or 0.0)
            found[:0] = mispricing(self.setting, weights, result.safe_cost or 0.0, share, fair)
        return list(dict.fromkeys(found))


def gather(result: Result, heston: Mapping[str, float] | None, paths: int, seed: int) -> Findings:
    case, simulation = result.case, None
    known = bool(case.tables.state.model)
    if result.premium is not None and known:
        simulation = simulate(case, result, heston=heston, paths=paths, seed=seed, run_code=False)
    setting = case.setting(run_code=False)
    # Older runs did not store it.
    model_free = model_free_cost(setting) if case.tables.heston else result.model_free_cost
    return Findings(result, setting, price(case), robustness(result), simulation, model_free)
