"""Time and peak memory of reading long histories.

    python benchmarks/histories.py against FILE
    python benchmarks/histories.py sizes [MILLIONS OF ROWS ...]

`against` times `read_history` and `pandas.read_csv` in turn. `sizes` makes up histories of 8,000
rows a day, by default with 2, 5 and 20 million rows, and reads each in a process of its own.
"""

import datetime
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from scipy.special import ndtr

from superhedge.market.history import read_history

EXPIRIES, STRIKES = 20, 200
A_DAY = 2 * EXPIRIES * STRIKES
FORMS = ("sorted.csv", "sorted.csv.gz", "unsorted.csv", "sorted.parquet", "folder")


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock and of CPU."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - cpu


def against(path: str) -> None:
    runs = [(timed(lambda: pd.read_csv(path)), timed(lambda: read_history(path))) for _ in range(5)]
    for kind, (theirs, ours) in zip(("clock", "CPU"), np.median(runs, axis=0).T, strict=True):
        print(f"{kind}: ours {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.1f}")
    history = read_history(path)
    days = history.dates[:: max(len(history.dates) // 30, 1)]
    cpu = statistics.median(timed(lambda day=day: history.chain(day))[1] for day in days)
    print(f"one day's chain: {1000 * cpu:.0f} ms of CPU")


def made_up(count: int) -> Iterator[pa.Table]:
    """Days of Black's prices at a volatility of 20%, on a random spot."""
    spots = 3000 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.005, count)))
    grid = np.meshgrid([1, -1], 20 * np.arange(1, EXPIRIES + 1), np.arange(STRIKES) - STRIKES // 2)
    sign, days, steps = (x.ravel() for x in grid)
    kinds, deviation = pa.array(np.where(sign > 0, "call", "put")), 0.2 * np.sqrt(days / 365)
    for day, spot in zip(np.busday_offset("2010-01-04", range(count)), spots.round(2), strict=True):
        strike = 5 * (spot // 5 + steps)
        d = np.log(spot / strike) / deviation + deviation / 2
        mid = sign * (spot * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))
        yield pa.table(
            {"date": np.full(A_DAY, day), "expiry": day + days, "type": kinds, "strike": strike}
            | {"bid": (0.99 * mid).round(2), "ask": (1.01 * mid + 0.05).round(2)}
            | {"spot": np.full(A_DAY, spot)}
        )


def write(path: Path, table: pa.Table) -> None:
    if path.name == "folder":
        path.mkdir()
        for start in range(0, len(table), A_DAY):
            day: datetime.date = table["date"][start].as_py()
            pyarrow.csv.write_csv(table[start : start + A_DAY], path / f"{day}.csv")
    elif path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path)
    elif path.suffix == ".gz":
        with path.open("wb") as file:
            subprocess.run(["gzip", "-1c", path.with_suffix("")], stdout=file, check=True)
    else:
        if path.stem == "unsorted":
            table = table.take(np.random.default_rng(0).permutation(len(table)))
        pyarrow.csv.write_csv(table, path)


def sizes(*millions: str) -> None:
    print("million rows, form, seconds, seconds of CPU, peak MB")
    for count in millions or ("2", "5", "20"):
        with tempfile.TemporaryDirectory() as folder:
            # A child starts with the peak memory of its parent, so this process holds no table.
            subprocess.run([sys.executable, __file__, "make", folder, count], check=True)
            for form in FORMS:
                print(f"{count:>4} {form:15}", end="", flush=True)
                subprocess.run([sys.executable, __file__, "one", Path(folder, form)], check=True)


def make(folder: str, millions: str) -> None:
    table = pa.concat_tables(made_up(round(1e6 * float(millions) / A_DAY)))
    for form in FORMS:
        write(Path(folder, form), table)


def one(path: str) -> None:
    """Read a history, and the chain of its last day."""

    def work() -> None:
        history = read_history(path)
        assert len(history.chain(history.dates[-1]).quotes) == A_DAY

    wall, cpu = timed(work)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kB.
    print(f"{wall:7.1f} {cpu:7.1f} {peak:6.0f}", flush=True)


if __name__ == "__main__":
    commands = {command.__name__: command for command in (against, sizes, make, one)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
