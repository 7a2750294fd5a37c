"""Plant narrow dips of known depth in hedges, and count those that verify or the bound passes.

    python benchmarks/dips.py --cases 2000

A dip is a butterfly that is worth something only where its strike meets the forward and little
variance is left. Its size is set so that the slack is below zero at one known scenario.
"""

import argparse
import collections
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from planted import trial


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=5, help="for each bound")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given, rows = parser.parse_args(), []
    os.environ["SUPERHEDGE_THREADS"] = "1"
    with ProcessPoolExecutor(given.workers) as pool:
        seeds = range(given.first, given.first + given.cases)
        for row in pool.map(partial(trial, seconds=given.seconds), seeds):
            rows.append(row)
            print(row, file=sys.stderr, flush=True)
    for key in ("contract", "shape", "side", "gap"):
        print(dict(collections.Counter(row[key] for row in rows)))
    wrong = {
        "passed by verify": [row["seed"] for row in rows if row["status"] != "fails"],
        "certified": [row["seed"] for row in rows if row["certified"]],
        "bounded above the dip": [row["seed"] for row in rows if row["bound_above"]],
    }
    print(f"{len(rows)} dips: {wrong}")
    print(f"without a bound: {sum(row['bound'] is None for row in rows)}")
    print(f"verify's slack was above the dip in {sum(row['shallow'] for row in rows)}")
    return int(any(wrong.values()))


if __name__ == "__main__":
    sys.exit(main())
