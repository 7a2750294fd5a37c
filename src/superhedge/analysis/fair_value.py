"""The barrier option's own price at today's parameters."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from superhedge.cases.case import Case, CaseLike, loaded
from superhedge.pricing.barrier.pde import Grid
from superhedge.pricing.simulation.monte_carlo import fair_value

# An error is large when it exceeds both shares: of the price, and of spot.
_OF_PRICE, _OF_SPOT = 0.005, 1e-6
UNKNOWN = (
    "the fair value and the simulated paths are left out: they need the dynamics of spot, and the "
    "case's own pricer gives only the prices of vanilla options"
)


@dataclass(frozen=True)
class FairValue:
    """`error` estimates the absolute numerical error. `grid` is None where none was needed.

    Under a user's pricer there is no `price`, and the warnings say why.
    """

    price: float | None
    error: float | None
    warnings: list[str]
    already_hit: bool
    grid: Grid | None
    case: Case = field(repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        return {
            "price": self.price,
            "error": self.error,
            "already_hit": self.already_hit,
            "grid": asdict(self.grid) if self.grid else None,
            "warnings": self.warnings,
        }


def price(case: CaseLike, *, overrides: Mapping[str, Any] | None = None) -> FairValue:
    """The option's price in currency: by the PDE (2.3), or on paths with jumps. Runs no user code.

    Args:
        case, overrides: As for `load_case`. It needs no instruments.
    """
    case = loaded(case, overrides, hedged=False)
    option, market = case.tables.option, case.tables.market
    warnings, hit, state = list(case.warnings), option.why_hit(market.spot), case.tables.state
    if hit and option.watched:
        warnings.append(case.origin.say("market.spot", f"{hit}; it is priced as not yet hit"))
        hit = ""
    if not state.model:
        return FairValue(None, None, [*warnings, UNKNOWN], bool(hit), None, case)
    found = fair_value(option, market.dynamics(state), option.observations(market.date))
    if hit:
        worth = "the vanilla option" if option.if_hit.vanillas else "what a hit pays"
        worth = "its rebate, paid now" if option.if_hit.cash == option.rebate > 0 else worth
        if option.if_hit.bond == option.rebate > 0:
            worth = "its rebate, paid at maturity"
        warnings.append(case.origin.say("market.spot", f"{hit} and is priced as {worth}"))
    if found.grid and found.error > max(_OF_PRICE * found.price, _OF_SPOT * market.spot):
        warnings.append(
            f"the error estimate {found.error:.2g} is large for a price of {found.price:.6g}: "
            "the finest grid does not resolve this case well"
        )
    return FairValue(found.price, found.error, warnings, bool(hit), found.grid, case)
