"""A book's tables: its barriers, its deals, and the position that hedges them."""

from collections.abc import Iterator, Sequence

import numpy as np

from superhedge.analysis.books.ladder import JUMP, Rung
from superhedge.analysis.books.one_by_one import NO_TIME, Alone
from superhedge.analysis.simulation import BookSimulation
from superhedge.contracts.book import Deal
from superhedge.hedging.instruments import Instruments
from superhedge.reports.books.findings import BookFindings
from superhedge.reports.risk import Risk
from superhedge.reports.writing.markup import Html, folded, note, table, tag

MOST_ROWS = 40  # A longer table is folded.
MOST_NAMES = 12


class Tables(Risk):
    found: BookFindings

    def ladder(self) -> Iterator[Html]:
        if not (rungs := self.found.rungs):
            return
        header = ["Barrier", "From spot", "Chance of a hit", "Rebates due", "Legs sold"]
        header += ["Units sold", "Worst slack", f"Left at a {JUMP:.0%} jump"]
        yield tag("h2", "At each barrier")
        yield note(
            "A hit sells that barrier's part of the hedge, and nothing else. Its slack is what the "
            "sale leaves after the rebates, the exit spread and the margin for model error. The "
            "last column is the least that it leaves if spot jumps past the barrier, with no such "
            "margin; a loss is negative. A touch's payout counts as a rebate."
            + " If no option expires with a barrier's deals, its part is also sold as they mature."
            * any(rung.sub.outlives for rung in rungs)
        )
        if rungs[0].worst_slack is None:
            yield note("The slacks need the case's own code, which a report never runs.")
        yield table(header, map(self.rung, rungs))
        yield from self.figure("barriers", "Each barrier's level over time, and spot today")
        yield note("The thicker a barrier's line, the more is sold at its hit.")
        yield from self.figure("sales", "What each hit sells, and the loss at a jump")
        fates = ((x.sub.name, self.names(x.ending), self.names(x.starting)) for x in rungs)
        yield table(("Barrier", "Knock out, or pay", "Knock in"), fates, kind="prose")
        for rung in rungs:
            yield folded(
                f"What is sold at {rung.sub.name}", self.part(rung.sub.name), *self.weakest(rung)
            )

    def rung(self, rung: Rung) -> list[str]:
        spot, simulation = self.setting.market.spot, self.found.simulation
        contract, chance = rung.sub.contract, "-"
        levels = [x for x in contract.corridor_at(contract.live[0]) if np.isfinite(x)]
        if isinstance(simulation, BookSimulation):
            chance = (
                f"{simulation.sales.set_index('sold_at')['hit_probability'][rung.sub.name]:.1%}"
            )
        return [
            rung.sub.name,
            ", ".join(f"{level / spot - 1:+.1%}" for level in levels),
            chance,
            self.money(rung.due),
            str(rung.legs),
            _units(rung.gross),
            *("-" if x is None else self.signed(x) for x in (rung.worst_slack, rung.after_a_jump)),
        ]

    def names(self, deals: Sequence[Deal]) -> str:
        largest = sorted(deals, key=lambda deal: -abs(deal.quantity))[:MOST_NAMES]
        names = [f"{self.found.book.label(x)} ({x.quantity:+,.10g})" for x in largest]
        if len(deals) > MOST_NAMES:
            names.append(f"and {len(deals) - MOST_NAMES:,} smaller ones")
        return ", ".join(names) or "none"

    def part(self, sold_at: str) -> Html:
        whole, portfolio = self.found.whole, self.found.portfolio
        assert portfolio is not None
        is_own = whole.sold_at == sold_at
        if not portfolio.weights[is_own].any():
            return note("Nothing.")
        return self.legs(whole.instruments[is_own], portfolio.weights[is_own].tolist())

    def weakest(self, rung: Rung) -> Iterator[Html]:
        if rung.scenario:
            place = self.terms.where(rung.scenario | {"sold_at": rung.sub.name})
            yield note(f"Its slack is least {place}.")

    def deals(self) -> Iterator[Html]:
        found = self.found
        rows = [
            [
                row["deal"],
                f"{deal.type}: {self.terms.dated(deal)}",
                f"{deal.quantity:+,.10g}",
                self.money(row["value"]),
            ]
            for deal, row in zip(found.book.deals, found.fair.rows, strict=True)
        ]
        header = ["Deal", "Terms", "Quantity", "Fair value"]
        if found.alone:
            header.append("Hedged alone")
            rows = [[*row, self.alone(one)] for row, one in zip(rows, found.alone, strict=True)]
        yield tag("h2", "Deals")
        yield note("A positive quantity was sold, and a negative one bought.")
        yield _long(f"All {len(rows):,} deals", table(header, rows, kind="named"), len(rows))

    def alone(self, one: Alone) -> str:
        if one.cost is not None:
            return self.money(one.cost)
        return {NO_TIME: "not solved", "infeasible": "no hedge"}.get(one.status, "failed")

    def position(self) -> Iterator[Html]:
        listed, weights = self.found.whole.listed, self.found.weights
        legs = int(np.count_nonzero(weights[~listed.is_cash]))
        gross = self.found.book.size * abs(weights[~listed.is_cash]).sum()
        yield tag("h2", "Net position")
        yield note(
            f"All parts of the hedge together are {legs:,} legs of {_units(gross)} units, long and "
            "short. Cash is a face amount at its expiry."
            + " The book's holder sells this portfolio."
            * (not self.is_super)
        )
        if weights.any():
            yield _long(f"All {legs:,} legs", self.legs(listed, weights.tolist()), legs)
        for sub in self.found.whole.subs:
            if not sub.watch:
                yield folded(f"What is sold when deals mature, at {sub.name}", self.part(sub.name))
        if self.found.whole.subs:
            yield folded("What is never sold", self.part(""))

    def legs(self, held: Instruments, weights: list[float]) -> Html:
        """In units of the underlying, and for orders also in contracts."""
        ordered, rows = self.found.ordered, []
        for i in np.lexsort([held.strike, -held.maturity, held.is_cash]).tolist():
            if not (units := self.found.book.size * weights[i]):
                continue
            row = [
                f"{'long' if units > 0 else 'short'} {held.type[i]} {held.symbol[i]}".strip(),
                self.terms.day(held.maturity[i]),
                "" if held.is_cash[i] else f"{held.strike[i]:.10g}",
                _units(abs(units)),
            ]
            if ordered:
                row.append("" if held.is_cash[i] else _units(abs(units) / ordered.multiplier))
            rows.append(row)
        header = ["Position", "Expiry", "Strike", "Units"]
        return table([*header, "Contracts"] if ordered else header, rows)


def _units(size: float) -> str:
    return f"{size:,.0f}" if size >= 1000 else f"{size:.4g}"


def _long(title: str, shown: Html, rows: int) -> Html:
    return folded(title, shown) if rows > MOST_ROWS else shown
