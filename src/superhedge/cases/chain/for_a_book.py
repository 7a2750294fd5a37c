"""What a chain proposes for a book: all that it would for each deal, and for each barrier."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from superhedge.arrays import Mask
from superhedge.cases.chain.liquidity import Choice
from superhedge.contracts.book import Book, Deal
from superhedge.contracts.deal import Option
from superhedge.hedging.book.shortlist import shortlist
from superhedge.hedging.book.sub_portfolios import sub_portfolios
from superhedge.hedging.instruments import Instruments

Tables = dict[str, dict[str, Any]]
IN_ALL = 300  # options over the sub-portfolios, tuned on benchmarks/book.py
PER_BARRIER = (40, 100)  # the least and the most for one


def joined_choices(every: Instruments, each: Sequence[list[Choice]]) -> list[Choice]:
    """The first choice of every deal together, then the next ones, and at last `every` option."""
    found: list[Choice] = []
    wanted = np.zeros(len(every), bool)
    for level in range(max(map(len, each)) - 1):
        choices = [own[min(level, max(len(own) - 2, 0))] for own in each]
        for choice in choices:
            wanted = wanted | among(every, choice.instruments)
        about = "those that trade most, for each deal"
        if level:
            about = "more of each deal's strikes, however little they trade"
        shares = [choice.max_share for choice in choices]
        if all(shares):
            about += ", with no order above its open interest"
        found.append(Choice(every[wanted], about, shares[0] if all(shares) else None))
    return [*found, Choice(every, each[0][-1].about)]


def per_barrier(book: Book) -> int:
    """The master's time grows with about the square of all sub-portfolios' options together."""
    return int(np.clip(IN_ALL / max(len(book.watches), 1), *PER_BARRIER))


def shortlisted(choice: Choice, book: Book, most: int) -> Choice:
    """Only what some sub-portfolio is offered, or the rest needs for what is due in any case."""
    listed = choice.instruments
    wanted = shortlist(listed, [deal for deal in book.deals if deal.in_any_case.on_spot], 0)
    for sub in sub_portfolios(book, listed):
        wanted |= shortlist(listed, sub.deals, most)
    return replace(choice, instruments=listed[wanted])


def among(every: Instruments, some: Instruments) -> Mask:
    """Which rows of `every` are among those that were taken from it."""
    taken = set(_terms(some))
    return np.array([terms in taken for terms in _terms(every)], bool)


def _terms(listed: Instruments) -> list[tuple[str, float, float]]:
    columns = listed.type.tolist(), listed.maturity.tolist(), listed.strike.tolist()
    return list(zip(*columns, strict=True))


def by_barrier(
    book: Book,
    proposed: Callable[[Option, bool], Tables],
    is_listed: Callable[[float], bool],
    stated: Mapping[str, Mapping[str, Any]],
) -> tuple[Tables, dict[str, Tables]]:
    """The case's tables, which serve sales at a maturity, and what differs at each barrier.

    `proposed` takes a contract, and whether it is also sold unhit. `stated` keys stand everywhere.
    """
    last = book.maturities[-1]
    shared = proposed(Option(type="call", strike=1.0, maturity=last), True)
    found = {}
    for watch in book.watches:
        is_sold_unhit = not all(is_listed(deal.maturity) for deal in watch.deals)
        own = proposed(watch.terms, is_sold_unhit)
        if "uncertainty" in own and "gap" in shared["uncertainty"]:
            own["uncertainty"].setdefault("gap", 0.0)
        differing = {
            name: {
                key: x
                for key, x in table.items()
                if key not in stated[name] and x != shared[name].get(key)
            }
            for name, table in own.items()
        }
        found[watch.name] = {name: table for name, table in differing.items() if table}
    return shared, found


def distinct(deals: Sequence[Deal]) -> list[Deal]:
    """The largest of each set of deals that differ only in quantity and name."""
    found: dict[str, Deal] = {}
    for deal in sorted(deals, key=lambda deal: abs(deal.quantity)):
        found[repr(deal.model_dump(exclude={"quantity", "name"}))] = deal
    return list(found.values())


def under(stated: Any, proposed: Any) -> Any:
    """Nested tables, in which what is stated stands."""
    if not (isinstance(stated, dict) and isinstance(proposed, dict)):
        return stated
    return proposed | {key: under(x, proposed.get(key)) for key, x in stated.items()}
