"""The price of a deal or a book itself, at today's parameters."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from superhedge.analysis.books.alike import alike
from superhedge.cases.case import Case, CaseLike, loaded
from superhedge.cases.origin import Origin
from superhedge.contracts.book import Book
from superhedge.contracts.deal import Option
from superhedge.pricing.barrier.pde import Grid
from superhedge.pricing.simulation.monte_carlo import fair_value

if TYPE_CHECKING:
    import pandas as pd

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


@dataclass(frozen=True)
class BookValue(FairValue):
    """`price` is what the deals that were sold are worth, less those that were bought.

    It is `already_hit` if any deal is.
    """

    rows: list[dict[str, Any]] = field(repr=False)

    @property
    def deals(self) -> "pd.DataFrame":
        """A row for each. `price` and `error` are for one, and `value` is for its `quantity`."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"deals": self.rows}


def price(case: CaseLike, *, overrides: Mapping[str, Any] | None = None) -> FairValue:
    """The price in currency: by the PDE (2.3), or on paths with jumps. Runs no user code.

    That of a book is for all its quantities, and has a table of `deals`.

    Args:
        case, overrides: As for `load_case`. It needs no instruments.
    """
    case = loaded(case, overrides, hedged=False)
    found = _of_book(case, case.book) if case.book else _of_deal(case, case.tables.option)
    warnings = [*case.warnings, *found.warnings]
    if not case.tables.state.model:
        warnings.append(UNKNOWN)
    return replace(found, warnings=warnings)


def _of_book(case: Case, book: Book) -> BookValue:
    each: dict[int, FairValue] = {}
    warnings: list[str] = []
    error = 0.0
    for places in alike(book.deals):
        first = places[0]
        found = _of_deal(case, book.deals[first], case.origin.of_deal(first))
        each |= dict.fromkeys(places, found)
        warnings += found.warnings
        # Deals that offset each other share one price, and so one error.
        error += abs(sum(book.deals[k].quantity for k in places)) * (found.error or 0.0)
    rows = [_row(book, k, each[k]) for k in range(len(book.deals))]
    is_hit = any(row["already_hit"] for row in rows)
    if not case.tables.state.model:
        return BookValue(None, None, warnings, is_hit, None, case, rows)
    return BookValue(sum(row["value"] for row in rows), error, warnings, is_hit, None, case, rows)


def _row(book: Book, place: int, found: FairValue) -> dict[str, Any]:
    deal = book.deals[place]
    return {
        "deal": book.label(deal),
        "type": deal.type,
        "terms": deal.terms,
        "quantity": deal.quantity,
        "price": found.price,
        "error": found.error,
        "value": None if found.price is None else deal.quantity * found.price + 0.0,
        "already_hit": found.already_hit,
    }


def _of_deal(case: Case, option: Option, in_a_book: Origin | None = None) -> FairValue:
    """With only its own warnings. `in_a_book` names its place there."""
    market, state = case.tables.market, case.tables.state

    def of_the_hit(cause: str) -> str:
        if in_a_book:
            return in_a_book.say("option.barrier", cause)
        return case.origin.say("market.spot", cause)

    warnings, hit = [], option.why_hit(market.spot)
    if hit and option.watched:
        warnings.append(of_the_hit(f"{hit}; it is priced as not yet hit"))
        hit = ""
    if not state.model:
        return FairValue(None, None, warnings, bool(hit), None, case)
    found = fair_value(option, market.dynamics(state), option.observations(market.date))
    if hit:
        warnings.append(of_the_hit(f"{hit} and is priced as {_after_a_hit(option)}"))
    if found.grid and found.error > max(_OF_PRICE * abs(found.price), _OF_SPOT * market.spot):
        cause = (
            f"the error estimate {found.error:.2g} is large for a price of {found.price:.6g}: "
            "the finest grid does not resolve this case well"
        )
        warnings.append(in_a_book.say("option", cause) if in_a_book else cause)
    return FairValue(found.price, found.error, warnings, bool(hit), found.grid, case)


def _after_a_hit(option: Option) -> str:
    if option.if_hit.bond == option.rebate > 0:
        return "its rebate, paid at maturity"
    if option.if_hit.cash == option.rebate > 0:
        return "its rebate, paid now"
    return "the vanilla option" if option.if_hit.vanillas else "what a hit pays"
