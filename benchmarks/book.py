"""A book of 20 mixed deals with 6 barriers, through `trades` on the SPX chain of 2023-03-03.

    python benchmarks/book.py [--times 10] [--one-by-one] [--keep DIR]

`--times` repeats the deals at other strikes and sizes. `--one-by-one` also orders a hedge for each
deal alone.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from hits import rows_of

from superhedge.files import to_toml

DAY = "2023-03-03"
MARCH, APRIL, MAY, JUNE = "2023-03-31", "2023-04-28", "2023-05-31", "2023-06-30"
AT_CLOSES = (3900, 3950, 4100)  # the others are watched at all times
DEALS = [
    ("down-and-out put", 4050, 3900, APRIL, 10_000, 0),
    ("down-and-out put", 4000, 3900, APRIL, -5_000, 0),
    ("down-and-in put", 4000, 3900, MAY, 5_000, 0),
    ("down-and-out call", 4050, 3900, MAY, 4_000, 10),
    ("down-and-out call", 4050, 3950, MARCH, 6_000, 0),
    ("down-and-in put", 4000, 3950, APRIL, -4_000, 0),
    ("down-and-out put", 4100, 3950, APRIL, 5_000, 5),
    ("down-and-in put", 4000, 3600, JUNE, -10_000, 0),
    ("down-and-out put", 4000, 3600, JUNE, 8_000, 0),
    ("down-and-out put", 3900, 3600, MAY, -3_000, 0),
    ("up-and-out put", 4000, 4100, APRIL, 5_000, 0),
    ("up-and-in call", 4050, 4100, APRIL, 3_000, 0),
    ("up-and-out call", 4000, 4300, MAY, 10_000, 0),
    ("up-and-out call", 4100, 4300, MAY, -6_000, 0),
    ("up-and-in call", 4200, 4300, JUNE, 4_000, 0),
    ("up-and-out call", 4050, 4500, JUNE, 8_000, 15),
    ("up-and-out call", 4200, 4500, JUNE, -4_000, 0),
    ("up-and-in call", 4100, 4500, JUNE, 3_000, 0),
    ("put", 3900, None, JUNE, -5_000, 0),
    ("call", 4200, None, MAY, 4_000, 0),
]


def deals(times=1):
    """Each repeat moves the strikes by up to 25 points, and takes other sizes."""
    random, rows = np.random.default_rng(0), []
    for repeat in range(times):
        for kind, strike, barrier, maturity, quantity, rebate in DEALS:
            deal = {"type": kind, "strike": strike, "barrier": barrier, "maturity": maturity}
            if repeat:
                deal["strike"] += 5 * int(random.integers(-5, 6))
                quantity = 100 * round(quantity * random.uniform(-0.5, 1.5) / 100) or 100
            deal |= {"quantity": quantity, "rebate": rebate or None}
            rows.append(deal | {"monitoring": "close" if barrier in AT_CLOSES else None})
    return pd.DataFrame(rows)


def case(book=None):
    """For `superhedge.trades`."""
    book = deals() if book is None else book
    return {"book": book, "chain": {"file": rows_of("spx", DAY)}, "trade": {"multiplier": 100}}


def order(terms, folder, *flags):
    """The summary that `trades` prints, and the seconds of its whole process."""
    terms = terms | {"chain": {"file": "chain.csv"}}
    (folder / "terms.toml").write_text(to_toml(terms))
    command = [sys.executable, "-m", "superhedge", "trades", "terms.toml", "--json", *flags]
    started = time.perf_counter()
    done = subprocess.run([*command, "--out", "run", "--force"], cwd=folder, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return json.loads(done.stdout), time.perf_counter() - started


def alone(deal, folder):
    """What is paid for the hedge of one deal. That of a bought deal is a sub-hedge, and is sold."""
    option = {key: x for key, x in deal.items() if x == x and x is not None}
    quantity = option.pop("quantity")
    terms = {"option": option, "hedge": {"side": "super" if quantity > 0 else "sub"}}
    return order(terms | {"trade": {"units": abs(quantity), "multiplier": 100}}, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=1)
    parser.add_argument("--one-by-one", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the files and the run")
    given = parser.parse_args()
    book = deals(given.times)
    with tempfile.TemporaryDirectory() as temporary:
        folder = given.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        rows_of("spx", DAY).to_csv(folder / "chain.csv", index=False)
        book.to_csv(folder / "deals.csv", index=False)
        terms = {"book": "deals.csv", "trade": {"multiplier": 100}}
        found, seconds = order(terms, folder, "--time-limit", "3600")
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        print(
            f"{len(book)} deals: {found['cost']:,.0f} in {found['legs']} legs, "
            f"{found['unrounded_cost']:,.0f} before rounding, model-free "
            f"{found['model_free_cost'] or np.nan:,.0f}; certified: {found['certified']}; "
            f"{seconds:.0f} s, {used.ru_utime:.0f} s of CPU, {used.ru_maxrss / 1024:,.0f} MB"
        )
        if given.one_by_one:
            rows_of("spx", DAY).to_csv(Path(temporary, "chain.csv"), index=False)
            each = [alone(deal, Path(temporary)) for deal in book.to_dict("records")]
            cost, legs = (sum(one[name] for one, _ in each) for name in ("cost", "legs"))
            print(f"one by one: {cost:,.0f} in {legs} legs; {sum(x for _, x in each):.0f} s")


if __name__ == "__main__":
    main()
