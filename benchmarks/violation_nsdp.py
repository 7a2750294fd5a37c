"""The violation problem (CV-NSDP), by `nsdp` on the matrix Pi and by Ipopt on its factor Z.

    python benchmarks/violation_nsdp.py [--case data/small.toml] [--starts 3] [--ranks 1 2]

The weights are those of the case's hedge, less a hundredth, so that they fall short somewhere.
Every method is given the same random starts in each interval between expiries.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import superhedge

SMALL = Path(__file__).resolve().parents[1] / "data" / "small.toml"
SAME = 1e-5  # the difference, in currency, within which two slacks are one minimum


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", type=Path, default=SMALL)
    parser.add_argument("--starts", type=int, default=3, help="in each interval")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    weights = 0.99 * superhedge.solve(arguments.case).hedge["weight"].to_numpy()
    methods = [("ipopt", rank) for rank in arguments.ranks] + [("nsdp", 1)]
    print("method          worst slack  starts that reach it  converged  steps  wall s   CPU s")
    for solver, rank in methods:
        changes = {"solve.violation": "nsdp", "solve.rank": rank}
        problem = superhedge.ViolationProblem(
            superhedge.load_case(arguments.case, changes), weights
        )
        starts = problem.random_starts(arguments.starts)
        began, began_cpu = time.perf_counter(), time.process_time()
        ends = [problem.solve(start, solver=solver) for start in starts]
        seconds = (time.perf_counter() - began) / len(ends)
        cpu_seconds = (time.process_time() - began_cpu) / len(ends)
        slacks = np.array([end["slack"] for end in ends])
        reach = f"{(slacks < slacks.min() + SAME).sum()} of {len(ends)}"
        converged = sum(end["converged"] for end in ends)
        steps = np.mean([end["iterations"] for end in ends])
        name = "nsdp, Pi" if solver == "nsdp" else f"Ipopt, rank {rank}"
        print(
            f"{name:14} {slacks.min():12.7f} {reach:>21} {converged:10} {steps:6.0f}"
            f" {seconds:7.3f} {cpu_seconds:7.3f}"
        )


if __name__ == "__main__":
    main()
