"""The parts of a book's hedge that are sold: which there are, what each may hold, and owes."""

import collections
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.book import Book, Deal, Watch
from superhedge.contracts.claims import Claim
from superhedge.contracts.days import day_of
from superhedge.contracts.deal import Option
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import in_the_morning
from superhedge.pricing.carry import Carry


class Pool(Option):
    """The barrier of several deals, as one contract that owes `due` if it matures unhit."""

    due: Any

    @classmethod
    def of(cls, terms: Option, due: Claim) -> "Pool":
        own = {name: getattr(terms, name) for name in Option.model_fields}
        return cls.model_construct(**own, due=due)

    @property
    def if_hit(self) -> Claim:
        return Claim()

    @property
    def if_unhit(self) -> Claim:
        claim: Claim = self.due
        return claim


@dataclass(frozen=True)
class SubPortfolio:
    """It is sold when the barrier `watch` is hit, and may hold these `rows` of the listed ones.

    If no option expires with its deals, it `outlives` them, and is also sold at their maturity.
    Such a one has no `watch` if it covers what is due there in any case. By maturity, `dues` are
    owed without a hit, and `rebates` at one. Both are per unit of the book's size.
    """

    name: str
    watch: str
    contract: Pool
    deals: tuple[Deal, ...]
    rows: Array
    outlives: bool
    dues: dict[float, Claim]
    rebates: dict[float, Claim]

    def owed_at_hits(self, t: Array, carry: Carry) -> tuple[Array, Array]:
        """At each time, and the slope in time."""
        cash, bonds = np.zeros((2, len(t)))
        for maturity, claim in self.rebates.items():
            cash += (t <= maturity) * claim.cash
            bonds += (t <= maturity) * claim.bond * carry.discount(t, maturity)
        return cash + bonds, carry.rate.forward(t) * bonds


def sub_portfolios(book: Book, listed: Instruments) -> list[SubPortfolio]:
    found = [x for watch in book.watches for x in _of_a_watch(watch, book, listed)]
    for maturity, due in due_in_any_case(book).items():
        if not is_an_expiry(maturity, listed) and due.curve:
            deals = tuple(x for x in book.deals if x.maturity == maturity and x.in_any_case.on_spot)
            plain = Option(type="call", strike=1.0, maturity=maturity)
            contract = Pool.of(plain, due)
            rows = _rows(listed, maturity, maturity)
            name = day_of(maturity, book.today)
            found.append(SubPortfolio(name, "", contract, deals, rows, True, {maturity: due}, {}))
    return found


def due_in_any_case(book: Book) -> dict[float, Claim]:
    """By maturity, and per unit of the book's size."""
    return _totals(book.deals, "in_any_case", book.size)


def is_an_expiry(maturity: float, listed: Instruments) -> bool:
    return bool((listed.is_option & (listed.maturity == maturity)).any())


def _of_a_watch(watch: Watch, book: Book, listed: Instruments) -> Iterator[SubPortfolio]:
    """Some deals need a sub-portfolio of their own maturity.

    No option expires with them, or they settle in the morning, before their barrier's close.
    """
    mornings = listed.maturity[in_the_morning(listed, book.today) & bool(watch.terms.watched)]
    groups: dict[float, list[Deal]] = collections.defaultdict(list)
    for deal in watch.deals:
        is_early = deal.maturity in mornings and deal.maturity < watch.terms.maturity
        is_apart = is_early or not is_an_expiry(deal.maturity, listed)
        groups[deal.maturity if is_apart else math.inf].append(deal)
    for end, deals in groups.items():
        terms, name = deals[0], watch.name
        if len(groups) > 1 and end < math.inf:
            name += f" to {day_of(end, book.today)}"
        dues = _totals(deals, "unless_hit", book.size)
        yield SubPortfolio(
            name=name,
            watch=watch.name,
            contract=Pool.of(terms, dues[terms.maturity]),
            deals=tuple(deals),
            rows=_rows(listed, terms.opening(book.today), terms.maturity),
            outlives=not is_an_expiry(terms.maturity, listed),
            dues=dues,
            rebates=_totals(deals, "at_the_hit", book.size),
        )


def _rows(listed: Instruments, start: float, maturity: float) -> Array:
    """What expires before it can be sold is left to the rest."""
    last = listed.maturity[listed.is_option & (listed.maturity >= maturity)].min(initial=np.inf)
    latest = np.where(listed.is_option, last, maturity)
    return np.flatnonzero((start <= listed.maturity) & (listed.maturity <= latest))


def _totals(deals: Sequence[Deal], claim: str, size: float) -> dict[float, Claim]:
    terms = collections.defaultdict(list)
    for deal in deals:
        terms[deal.maturity].append((deal.quantity / size, getattr(deal, claim)))
    return {maturity: Claim.total(terms[maturity]) for maturity in sorted(terms)}
