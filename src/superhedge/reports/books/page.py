"""What a book's report says, in the order that a risk manager asks."""

from collections.abc import Iterator

from superhedge.analysis.books.one_by_one import NO_TIME
from superhedge.analysis.simulation import Simulation
from superhedge.reports.background import Background
from superhedge.reports.books.findings import BookFindings
from superhedge.reports.books.tables import Tables
from superhedge.reports.holdings import Holdings
from superhedge.reports.page import DealPage
from superhedge.reports.writing.markup import Html, note, table, tag, tile, warning

MOST_FAILURES = 5


class BookPage(DealPage):
    found: BookFindings

    @property
    def subject(self) -> str:
        return "book"

    def body(self) -> Iterator[Html]:
        found, market = self.found, self.setting.market
        shown = found, self.figures
        tables, rest = Tables(*shown), Background(*shown)
        last = found.book.maturities[-1]
        terms = found.book.terms.replace(f"maturity {last:.6g}", f"maturity {self.terms.day(last)}")
        yield tag("h1", self.title)
        yield note(
            f"{self.result.case.name}: {terms}, spot {market.spot:.10g}"
            f"{f' on {market.date}' if market.date else ''}. Amounts are for the whole book."
            + " This page is about the orders."
            * bool(found.ordered)
        )
        yield self.verdict_on_orders() if found.ordered else self.verdict()
        yield from map(warning, found.warnings)
        if found.has_portfolio:
            yield from self.cost()
            yield from tables.ladder()
        yield from tables.deals()
        if found.ordered:
            yield from Holdings(*shown).orders(found.ordered)
        if found.has_portfolio:
            yield from tables.position()
            yield from self.pnl()
        yield from rest.inputs()
        yield from self.by_barrier()
        yield from rest.solve()

    def cost(self) -> Iterator[Html]:
        found, cost, side = self.found, self.found.cost, self.setting.side
        assert cost is not None
        how = "of the orders" if found.ordered else "at the exact weights"
        if found.ordered and found.ordered.is_change:
            how = "of what was held at mid, and the change"
        tiles = [("Cost" if self.is_super else "Proceeds", cost, how)]
        if (alone := found.one_by_one) is not None:
            saving = side * (alone - cost)
            gain = "better" if saving >= 0 else "worse"
            tiles.append(
                ("One by one", alone, f"as one book it is {self.money(abs(saving))} {gain}")
            )
        if (fair := found.fair.price) is not None:
            error = self.money(found.fair.error, 8)
            tiles.append(("Fair value", fair, f"{self.setting.state.model} price ± {error}"))
            if found.holds:
                tiles.append(("Price of protection", side * (cost - fair), "against fair value"))
        if found.model_free_cost is not None:
            tiles.append(("Model-free hedge", found.model_free_cost, "nothing is sold at a hit"))
        yield tag("h2", "Cost, as one book and one by one")
        yield tag(
            "div", *(tile(name, self.money(x), text) for name, x, text in tiles), kind="tiles"
        )
        yield from self.figure("cost", "The hedge's price beside the book's fair value")
        yield from map(note, self.about_the_deals_alone())

    def about_the_deals_alone(self) -> Iterator[str]:
        found = self.found
        if not found.alone:
            yield "The cost one by one needs the case's own code, which a report never runs."
            return
        if found.one_by_one is not None:
            yield (
                "One by one, each deal has a hedge of its own, from the same instruments and for "
                "its barrier's uncertainty."
                + " Those hedges and the model-free one are not rounded." * bool(found.ordered)
                + " They use the shipped models."
                * (self.result.edited("master") or self.result.edited("violation"))
            )
        if found.out_of_time:
            counted = ""
            if found.one_by_one is not None:
                counted = (
                    " They count at fair value, which makes one by one look better than it is."
                )
            yield (
                f"There was no time to hedge {found.out_of_time:,} of the {len(found.alone):,} "
                f"deals alone.{counted} For more time, raise --alone-seconds."
            )
        failures = [
            f"{found.book.label(deal)} ({one.status})"
            for deal, one in zip(found.book.deals, found.alone, strict=True)
            if one.cost is None and one.status != NO_TIME
        ]
        if failures:
            names = ", ".join(failures[:MOST_FAILURES]) + ", ..." * (len(failures) > MOST_FAILURES)
            yield f"There is no cost one by one, as no hedge was found for these alone: {names}."

    def sales(self, simulation: Simulation) -> str:
        several = (simulation.paths["hits"] > 1).mean()
        return (
            f"{simulation.hit_probability:.1%} hit a barrier, and {several:.1%} several. Of the "
            f"paths with a sale, {simulation.outside_share:.1%} have one outside the uncertainty "
            "set, where nothing is promised"
        )

    def by_barrier(self) -> Iterator[Html]:
        """Only the keys in which a barrier differs from the case."""
        rows = []
        for name, own in self.found.whole.at_barrier.items():
            given = dict(own.uncertainty) | dict(own.model_error)
            shared = dict(self.setting.uncertainty) | dict(self.setting.model_error)
            if keys := [f"{key} {x}" for key, x in given.items() if x != shared[key]]:
                rows.append((name, ", ".join(keys)))
        if rows:
            yield table(("Barrier", "Its own uncertainty and model error"), rows, kind="prose")
