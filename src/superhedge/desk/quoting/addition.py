"""What a deal adds to the cost of a book, on one market and one set of instruments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from superhedge.cases.case import Case
from superhedge.cases.schema import BookTables
from superhedge.contracts.book import Book, Deal
from superhedge.desk.quoting.hedges import Hedged, better_of, noise, solved
from superhedge.desk.quoting.held import deals_of
from superhedge.desk.quoting.terms import Terms

SMALL = 0.01  # of the book's size: a deal without a size must stand out from the tolerance
VAGUE = 1e-4  # of spot: a tolerance per option that shows in a price


@dataclass(frozen=True)
class Addition:
    """The hedges of the `book` as it is, and with the deal `sold` or `bought`.

    `units` is the number of options that was added, or 1 for a whole book.
    """

    book: Hedged
    sold: Hedged
    bought: Hedged
    units: float

    @property
    def offer(self) -> float | None:
        return self._per_option(self.sold.price, self.book.price)

    @property
    def bid(self) -> float | None:
        return self._per_option(self.book.price, self.bought.price)

    @property
    def noise(self) -> float:
        """The tolerance of the book's costs, per option."""
        return noise(self.sold.run.case) / self.units

    def _per_option(self, more: float | None, less: float | None) -> float | None:
        return None if more is None or less is None else (more - less) / self.units


def added_to(held: list[Deal], alone: Case, terms: Terms, changes: Mapping[str, Any]) -> Addition:
    """`alone` is the deal's own case, which `terms` gave with these `changes`."""
    new = deals_of(alone, units_if_unstated=max(1.0, SMALL * Book(tuple(held)).size))
    joint = terms.case(as_a_book(changes, [*held, *new]), "super")
    units = 1.0 if alone.book else new[0].quantity
    while True:
        # A wider set of instruments must serve all three, or it would show as the deal's price.
        runs = _three_hedges(replace(joint, wider=()), len(held))
        if not joint.wider or all(run.run.status != "infeasible" for run in runs):
            return Addition(*runs, units)
        joint = joint.widened("the most liquid options leave no hedge of the book")


def as_a_book(changes: Mapping[str, Any], deals: list[Deal]) -> dict[str, Any]:
    """The overrides that put these deals in place of the terms' own."""
    own = ("option", "book", "trade.units", "trade.notional")
    kept = {k: x for k, x in changes.items() if k not in own and k.split(".")[0] not in own}
    tables = [deal.model_dump(exclude_defaults=True) for deal in deals]
    return kept | dict.fromkeys(own) | {"book": tables}


def _three_hedges(joint: Case, count: int) -> tuple[Hedged, Hedged, Hedged]:
    """The first `count` deals are those of the book."""
    deals = joint.book.deals if joint.book else ()
    held, new = deals[:count], deals[count:]
    bought = [deal.model_copy(update={"quantity": -deal.quantity}) for deal in new]
    with_sold = solved(joint)
    start = with_sold if with_sold.status == "optimal" else None
    without = solved(_with_deals(joint, held), start)
    with_bought = solved(_with_deals(joint, [*held, *bought]), start)
    return better_of(without), better_of(with_sold), better_of(with_bought)


def _with_deals(joint: Case, deals: Sequence[Deal]) -> Case:
    """These stand for its first deals. Ranges, errors and limits stay as they are."""
    tables, listed, whole = joint.tables, joint.instruments, joint.book
    assert isinstance(tables, BookTables)
    assert listed is not None
    assert whole is not None
    book = Book(tuple(deals), whole.today)
    # A barrier's name depends on the others, so its tables are found through its deals.
    names = {id(deal): watch.name for watch in whole.watches for deal in watch.deals}
    earlier = {id(deal): names.get(id(old)) for deal, old in zip(deals, whole.deals, strict=False)}
    barriers = {
        watch.name: tables.barriers[name]
        for watch in book.watches
        if (name := earlier[id(watch.terms)]) in tables.barriers
    }
    # Limits count per unit of a book's size.
    scale, most = whole.size / book.size, tables.trade.max_gross
    trade = tables.trade.model_copy(update={"units": book.size, "max_gross": most and most * scale})
    return replace(
        joint,
        tables=tables.model_copy(
            update={"book": list(deals), "barriers": barriers, "trade": trade}
        ),
        instruments=replace(listed, lower=listed.lower * scale, upper=listed.upper * scale),
    )
