"""The report's tables of what is traded and held."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from superhedge.analysis.ordered import Ordered
from superhedge.reports.sections import Sections
from superhedge.reports.writing.markup import Html, folded, note, table, tag
from superhedge.reports.writing.text import POSITION, cents, direction, position

MOST_ROWS, DIGITS = 20, 6
# The columns of trades.csv that only some orders have.
EXTRAS = {
    "fee": ("Of which fee", ",.2f"),
    "volatility": ("Volatility", ".2%"),
    "price_in_coin": ("In coin", ".6g"),
    "held_before": ("Held before", ",.15g"),
    "open_interest": ("Open interest", ",.0f"),
}


class Holdings(Sections):
    def orders(self, ordered: Ordered) -> Iterator[Html]:
        orders, tickets = ordered.orders, "notional" in ordered.orders
        yield tag("h2", "Orders")
        size = f"A contract is {ordered.multiplier:,g} units of the underlying."
        yield note(
            ("An option's notional is in the foreign currency." if tickets else size)
            + " Cash is a face amount at maturity." * bool((orders["type"] == "cash").any())
            + " The forward's strike is its forward price, and its price is half its spread."
            * bool((orders["type"] == "forward").any())
            + f" The {self.terms.subject}'s holder sells this portfolio." * (not self.is_super)
            + " These orders change an earlier position." * ordered.is_change
        )
        more = {k: x for k, x in EXTRAS.items() if k in orders and orders[k].any()}
        rows = []
        for x in orders.to_dict("records"):
            cash = x["type"] == "cash"
            quantity = abs(x["notional" if tickets and not cash else "quantity"])
            symbol = x["symbol"] * (x["type"] in ("call", "put"))
            rows.append(
                [
                    f"{x['side']} {x['type']} {symbol}".strip(),
                    self.terms.day(x["maturity"]),
                    "" if cash else f"{x['strike']:.10g}",
                    f"{quantity:,.2f}" if cash else f"{quantity:,.15g}",
                    f"{x['price']:.6g}",
                    f"{x['amount']:,.2f}",
                    *(
                        "" if np.isnan(x[k]) else format(x[k], form)
                        for k, (_, form) in more.items()
                    ),
                ]
            )
        header = ["Order", "Expiry", "Strike", "Notional" if tickets else "Quantity", "Price"]
        paid = orders["amount"].sum()
        total = [f"Total {direction(paid)}", *[""] * 4, cents(abs(paid)), *[""] * len(more)]
        yield (
            table([*header, "Paid", *(name for name, _ in more.values())], [*rows, total])
            if rows
            else note("There is nothing to trade.")
        )
        if ordered.is_change and not ordered.book:  # A book's page always shows its position.
            yield note("The other sections are about the whole position after these orders:")
            yield self.whole(ordered)

    def whole(self, ordered: Ordered) -> Html:
        held, units = self.setting.instruments, self.setting.side * ordered.units
        counts = self.found.weights * units / np.where(held.is_cash, 1, ordered.multiplier)
        rows = (
            (
                f"{'long' if counts[i] > 0 else 'short'} {held.type[i]} {held.symbol[i]}".strip(),
                self.terms.day(held.maturity[i]),
                "" if held.is_cash[i] else f"{held.strike[i]:.10g}",
                f"{abs(counts[i]):,.{2 if held.is_cash[i] else 0}f}",
            )
            for i in np.flatnonzero(counts)
        )
        return table(("Position", "Expiry", "Strike", "Quantity"), rows)

    def trades(self) -> Iterator[Html]:
        hedge = self.result.hedge
        held = hedge[hedge["weight"] != 0].assign(cash=lambda x: x["type"] == "cash")
        held = held.sort_values(["cash", "maturity", "strike"], ascending=[True, False, True])
        yield tag("h2", "Trades")
        yield note(
            f"{len(held)} of {len(hedge)} instruments are held."
            + ("" if self.is_super else " The option's holder sells this portfolio.")
        )
        if len(held) > MOST_ROWS:
            largest = held["cost"].abs().nlargest(MOST_ROWS).index
            yield note(f"These are the {MOST_ROWS} of largest cost, long or short.")
            yield self.positions(held[held.index.isin(largest)])
            yield folded(f"All {len(held)} trades", self.positions(held))
        elif len(held):
            yield self.positions(held)

    def positions(self, held: pd.DataFrame) -> Html:
        rows = []
        for x in held.to_dict("records"):
            name = f"{'long' if x['weight'] > 0 else 'short'} {x['type']} {x['symbol']}".strip()
            years, *cells = position(x, self.setting.market.spot, DIGITS)
            dated = self.terms.day(x["maturity"]) if self.setting.market.date else years
            rows.append([name, dated, *cells])
        return table(["Position", *map(str.capitalize, POSITION)], rows)
