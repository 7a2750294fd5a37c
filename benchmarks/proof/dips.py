"""Plant narrow dips in semi-infinite constraints, and count those that the proof passes.

    python benchmarks/proof/dips.py --cases 1000

Each is also tried without its dip. Its least slack is then zero, and it should be proved.
"""

import argparse
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from narrow_dips import trial


def summary(rows):
    counts = {
        key: sum(row[key] for row in rows) for key in ("certified", "found", "proved_without")
    }
    times = []
    for key in ("seconds", "seconds_without"):
        seconds = [row[key] for row in rows]
        times.append(f"{key} {statistics.median(seconds):.2f}, at most {max(seconds):.2f}")
    return f"{len(rows)} cases, {counts}; median {'; '.join(times)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=10, help="for each proof")
    given = parser.parse_args()
    rows = []
    for seed in range(given.first, given.first + given.cases):
        rows.append(trial(seed, given.seconds))
        print(rows[-1], file=sys.stderr, flush=True)
    for key in ("parameters", "shape", "kind", "set"):
        for value in sorted({row[key] for row in rows}):
            print(f"{key} {value}: {summary([row for row in rows if row[key] == value])}")
    print(f"all: {summary(rows)}")
    wrong = {key: [row["seed"] for row in rows if row[key]] for key in ("certified", "bound_above")}
    print(wrong)
    return int(any(wrong.values()))


if __name__ == "__main__":
    sys.exit(main())
