"""The book of book.py, marked through the hits of March 2023 on the real SPX quotes.

    python benchmarks/book_marks.py [--run DIR] [--until 2023-03-31] [--every-day]

Each mark gets only the day's chain and the position that the last mark gave. A ledger, which uses
nothing of superhedge, finds the hits, the orders and every amount from the raw quotes. Only the
price of a bond is the mark's, as no quote states it; the ledger checks it by put-call parity.
Without `--every-day`, only the days of hits and expiries are marked, and one with spot back above.
`--run` names the run of `book.py --keep`, and saves ordering the hedge again.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from book import DAY, case, deals
from hits import close, history, quotes, rows_of

import superhedge

CONTRACT = ["series", "type", "expiry", "strike"]
CENT = 0.005
BACK = "2023-03-21"  # Spot is above both barriers that it has hit.


def intrinsic(kind, strike, spot):
    return max(spot - strike if kind.endswith("call") else strike - spot, 0.0)


def is_hit(deal, spot):
    if deal["type"].startswith("up"):
        return spot >= deal["barrier"]
    return deal["type"].startswith("down") and spot <= deal["barrier"]


class Ledger:
    """It knows up and down barriers on calls and puts, and sees one spot a day."""

    def __init__(self, book, position, multiplier=100, fee=0.0):
        self.multiplier, self.fee = multiplier, fee
        self.deals = book.fillna({"rebate": 0.0}).to_dict("records")
        self.paid, self.paid_out = position["amount"].sum(), 0.0
        rows = position[position["quantity"] != 0].fillna({"series": "", "strike": 0.0})
        self.rows = rows.assign(level=rows["sold_at"].astype(float)).to_dict("records")

    def check(self, mark, day, spot, prices):
        """Book the day, and compare. `prices` has bid and ask by `CONTRACT`."""
        bonds = self._bonds(mark, day, prices)

        def quote(row):
            if row["expiry"] <= day:
                paid = 1.0 if row["type"] == "cash" else intrinsic(row["type"], row["strike"], spot)
                return paid, paid
            if row["type"] == "cash":
                return bonds[row["expiry"]], bonds[row["expiry"]]
            return tuple(prices.loc[tuple(row[name] for name in CONTRACT)])

        value = sum(self._units(row) * np.mean(quote(row)) for row in self.rows)
        assert abs(mark.value - value) < CENT, (day, mark.value, value)
        assert abs(mark.paid - self.paid) < CENT, (day, mark.paid, self.paid)

        hit = {deal["barrier"] for deal in self.deals if is_hit(deal, spot)}
        told = mark.barriers[mark.barriers["hit_date"].astype(str) == day]
        assert set(told["level"]) == hit, (day, told, hit)
        rebates = self._knock(hit)
        payoffs = self._mature(day, spot)
        expired = sum(self._units(x) * quote(x)[0] for x in self.rows if x["expiry"] <= day)
        self.rows = [row for row in self.rows if row["expiry"] > day]
        sales = self._sell(hit, quote, mark.orders)
        surplus = sales + expired - rebates - payoffs
        assert abs((mark.surplus or 0.0) - surplus) < CENT, (day, mark.surplus, surplus)
        self.paid -= sales + expired
        self.paid_out += rebates + payoffs
        assert abs(mark.paid_out - self.paid_out) < CENT, (day, mark.paid_out, self.paid_out)
        assert sorted(mark.book["type"]) == sorted(deal["type"] for deal in self.deals)

    def _units(self, row):
        return row["quantity"] * (1 if row["type"] == "cash" else self.multiplier)

    @staticmethod
    def _bonds(mark, day, prices):
        cash = mark.legs[(mark.legs["type"] == "cash") & (mark.legs["expiry"] > day)]
        bonds = dict(zip(cash["expiry"], cash["bid"], strict=True))
        mids = prices.mean(axis=1).unstack("type").dropna().reset_index()
        for expiry, price in bonds.items():
            near = mids[(mids["expiry"] == expiry) & (abs(mids["strike"] / mark.spot - 1) < 0.1)]
            slope = np.polyfit(near["strike"], near["put"] - near["call"], 1)[0]
            assert abs(price - slope) < 0.01, (day, expiry, price, slope)
        return bonds

    def _knock(self, levels):
        """Gives the rebates."""
        hit = [deal for deal in self.deals if deal["barrier"] in levels]
        self.deals = [deal for deal in self.deals if deal["barrier"] not in levels]
        for deal in hit:
            if "-in " in deal["type"]:
                self.deals.append(deal | {"type": deal["type"].split()[-1], "barrier": None})
        return sum(deal["quantity"] * deal["rebate"] for deal in hit if "-out " in deal["type"])

    def _mature(self, day, spot):
        """Gives the payoffs."""
        total = 0.0
        for deal in (x for x in self.deals if x["maturity"] <= day):
            payoff = intrinsic(deal["type"], deal["strike"], spot)
            total += deal["quantity"] * (deal["rebate"] if "-in " in deal["type"] else payoff)
        self.deals = [deal for deal in self.deals if deal["maturity"] > day]
        return total

    def _sell(self, levels, quote, orders):
        """Gives the proceeds, and requires that the mark ordered just this."""
        net = {}
        for row in (x for x in self.rows if x["level"] in levels):
            key = row["type"], row["expiry"], row["strike"]
            held = net[key]["quantity"] if key in net else 0.0
            net[key] = row | {"quantity": round(held + row["quantity"], 2)}
        self.rows = [row for row in self.rows if row["level"] not in levels]
        sold = {
            (x.type, x.expiry, x.strike): x.quantity * (1 if x.side in ("sell", "borrow") else -1)
            for x in orders.fillna({"strike": 0.0}).itertuples()
        }
        assert sold == {key: row["quantity"] for key, row in net.items() if row["quantity"]}
        total = 0.0
        for row in net.values():
            bid, ask = quote(row)
            fee = 0.0 if row["type"] == "cash" else self.fee * abs(row["quantity"])
            total += round(self._units(row) * (bid if row["quantity"] > 0 else ask) - fee, 2)
        return total


def walk(run, book, position, days):
    """Yields each day's mark once the ledger has agreed with it, and its seconds."""
    ledger = Ledger(book, position)
    for day in days:
        spot, started = close("spx", day), time.perf_counter()
        # The quotes are from after the close, which decides a hit. It also stands in for the
        # morning settlement values, which the history lacks.
        known = {"spot": spot, "settled": {day: spot}}
        mark = superhedge.mark(run, rows_of("spx", day), position=position, **known)
        seconds = time.perf_counter() - started
        ledger.check(mark, day, spot, quotes("spx", day))
        position = mark.position
        yield mark, seconds


def eventful(days, book, position):
    """Those on which something expires, or a close is first past a barrier."""
    found = {BACK, *book["maturity"], *position["expiry"]}
    for deal in book.to_dict("records"):
        found.add(next((day for day in days if is_hit(deal, close("spx", day))), None))
    return [day for day in days if day in found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", type=Path)
    parser.add_argument("--until", default="2023-03-31")
    parser.add_argument("--every-day", action="store_true")
    given = parser.parse_args()
    run = superhedge.load_run(given.run) if given.run else superhedge.trades(case())
    position = pd.read_csv(given.run / "position.csv") if given.run else run.position
    days = [day for day in sorted(set(history("spx")["date"])) if DAY <= day <= given.until]
    if not given.every_day:
        days = eventful(days, deals(), position)
    for mark, seconds in walk(run, deals(), position, days):
        print(
            f"{mark.date}  spot {mark.spot:.2f}  {len(mark.book)} deals  value {mark.value:,.0f}  "
            f"net {mark.net:,.0f}  slack {mark.worst_slack:,.0f}, today's "
            f"{mark.worst_slack_today:,.0f}  {mark.verdict}  {seconds:.0f} s",
            flush=True,
        )
    print(mark.events.drop(columns="new").to_string(index=False, float_format="{:,.2f}".format))
    print(f"The ledger agrees to the cent on all {len(days)} days.")


if __name__ == "__main__":
    main()
