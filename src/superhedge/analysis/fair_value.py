"""The barrier option's own Heston price at today's parameters."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from superhedge.cases.case import Case, CaseLike, load_case
from superhedge.pricing.pde import Grid, barrier_price

# An error is large when it exceeds both shares: of the price, and of spot.
_OF_PRICE, _OF_SPOT = 0.005, 1e-6


@dataclass(frozen=True)
class FairValue:
    """`error` estimates the absolute numerical error. `grid` is None where none was needed."""

    price: float
    error: float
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
    """The option's Heston price by the PDE (2.3), in currency. No code of the user's is run.

    Args:
        case, overrides: As for `load_case`. It needs no `hedge` table.
    """
    case = load_case(case, overrides)
    option, market = case.tables.option, case.tables.market
    found = barrier_price(option, market.dynamics(case.tables.heston))
    warnings, hit = list(case.warnings), option.why_hit(market.spot)
    if hit:
        worth = "the vanilla option" if option.if_hit.vanillas else "what a hit pays"
        worth = "its rebate, paid now" if option.if_hit.cash == option.rebate > 0 else worth
        warnings.append(case.origin.say("market.spot", f"{hit} and is priced as {worth}"))
    if found.error > max(_OF_PRICE * found.price, _OF_SPOT * market.spot):
        warnings.append(
            f"the error estimate {found.error:.2g} is large for a price of {found.price:.6g}: "
            "the finest grid does not resolve this case well"
        )
    return FairValue(found.price, found.error, warnings, bool(hit), found.grid, case)
