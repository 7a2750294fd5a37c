"""The table of times in docs/benchmarks.md, in one run."""

import datetime
import os
import statistics
import sys
import tempfile
from pathlib import Path

import pandas as pd
from chains import FULL, NOW, SHARED
from speed import ROBUST, ROOT, measure, prices

from superhedge.files import to_toml

REPEATS = 3
EXAMPLES = ROOT / "models/examples"


def a_position():
    """A deal of the first day of the 2023 history, and the whole chain of its tenth day."""
    quotes = pd.read_csv(SHARED / "history/spx_cboe_daily_2023.csv.gz")
    days = sorted(set(quotes["date"]))
    for name, day in (("first.csv", days[0]), ("later.csv", days[9])):
        quotes[quotes["date"] == day].to_csv(name, index=False)
    terms = {"strike": 4000, "barrier": 4300, "maturity": datetime.date(2023, 6, 16)}
    tables = {
        "option": {"type": "up-and-out call", **terms},
        "chain": {"file": "first.csv", "min_open_interest": 5000, "max_expiries": 4},
        "trade": {"units": 100_000, "multiplier": 100},
    }
    Path("deal.toml").write_text(to_toml(tables))
    measure(*NOW, "trades", "deal.toml", "--out", "deal", "--no-certify")


def main():
    limit = "--master", EXAMPLES / "gross_limit.py", "--set", "parameters.gross_limit=7"
    commands = {
        "robust": ("solve", ROBUST),
        "robust, LMI": ("solve", ROBUST, "--master", "lmi"),
        "full chain": ("solve", FULL),
        "full chain, gross limit": ("solve", FULL, *limit),
        "full chain, reserve": ("solve", FULL, "--master", EXAMPLES / "reserve.py"),
        "trades on SPX": ("trades", SHARED / "cases/spx-terms.toml"),
        **{x.stem: ("trades", x) for x in sorted((ROOT / "benchmarks/currency").glob("*.toml"))},
        "mark on SPX": ("mark", "deal", "--chain", "later.csv"),
    }
    a_position()  # This also compiles whatever is not yet cached.
    runs = [[measure(*NOW, *words) for words in commands.values()] for _ in range(REPEATS)]
    for name, each in zip(commands, zip(*runs, strict=True), strict=True):
        wall, cpu, memory = (statistics.median(run[k] for run in each) for k in range(3))
        print(f"{name}: {wall:.1f} s, {cpu:.1f} s of CPU, {memory:.0f} MB", flush=True)
    wall, cpu, memory, said = measure(sys.executable, ROOT / "benchmarks/baseline.py", ROBUST)
    print(f"baseline: {wall:.1f} s, {cpu:.1f} s of CPU, {memory:.0f} MB; {said}", flush=True)
    prices()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
        os.chdir(ROOT)
