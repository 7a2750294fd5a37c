"""One deal through the SPX chains of 2023: sold, marked each day, changed once, and unwound.

A ledger of its own, kept from the history's raw bids and asks, checks every amount.
"""

import collections
import tempfile
from pathlib import Path

import pandas as pd

import superhedge
from superhedge.desk.orders import solved_and_saved

HISTORY = Path(__file__).resolve().parents[2] / "shared/history/spx_cboe_daily_2023.csv.gz"
FEE, CHANGE_AFTER = 1.5, 5  # per contract; days
TERMS = {
    "option": {
        "type": "down-and-out put",
        "strike": 4075,
        "barrier": 3900,
        "maturity": "2023-04-21",
    },
    "chain": {"root": "SPX"},
    "trade": {"notional": 5e7, "multiplier": 100, "fee": FEE},
}


class Ledger:
    def __init__(self):
        self.paid, self.held = 0.0, collections.Counter()

    def book(self, orders, quotes):
        for order in orders.itertuples():
            sign = 1 if order.side in ("buy", "deposit") else -1
            if order.type == "cash":
                self.paid += order.amount
                continue
            row = quotes.loc[order.expiry, order.strike]
            price = row["Ask.1" if sign > 0 else "Bid.1"]
            self.paid += order.quantity * (100 * sign * price + FEE)
            self.held[order.expiry, order.strike] += sign * order.quantity


def main(folder):
    history, ledger, run, changed = pd.read_csv(HISTORY), Ledger(), folder / "sold", False
    for number, (day, rows) in enumerate(history.groupby("date")):
        rows.to_csv(chain := folder / f"{day}.csv", index=False)
        quotes = rows[rows["root"] == "SPX"].set_index(["Expiration Date", "Strike"])
        today = {"chain.file": chain}
        if number == 0:
            _, found = solved_and_saved(superhedge.load_case(TERMS, today), run, False, True, None)
            ledger.book(found.orders, quotes)
            print(f"{day}  sold: {found.legs} legs for {found.cost:,.2f}")
        mark = superhedge.mark(run, chain)
        assert abs(mark.paid - ledger.paid) < 0.01, (mark.paid, ledger.paid)
        if mark.hit:
            print(mark.orders.drop(columns="symbol").to_string(index=False))
            ledger.book(mark.orders, quotes)
            assert not any(ledger.held.values()), ledger.held
            assert abs(mark.paid - mark.surplus - ledger.paid) < 0.01
            print(
                f"{day}  hit at {mark.spot:.2f}: surplus {mark.surplus:,.0f}, "
                f"at mid {mark.value:,.0f}"
            )
            print(f"The hedge cost {ledger.paid:,.2f} in all, as the ledger has it.")
            return
        print(
            f"{day}  spot {mark.spot:.2f}, value {mark.value:,.0f}, "
            f"option {mark.option_value:,.0f}, slack {mark.worst_slack:.3f}, "
            f"today's {mark.worst_slack_today:.3f}",
            flush=True,
        )
        if number >= CHANGE_AFTER and not (changed or mark.covers_today):
            case = superhedge.load_case(TERMS, today | {"trade.position": run / "position.csv"})
            _, found = solved_and_saved(case, run := folder / "changed", False, True, None)
            ledger.book(found.orders, quotes)
            changed = True
            print(f"{day}  changed: {found.legs} legs for {found.cost:,.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
