"""Solve seeded random cases, verify each at high effort, and count the false "optimal".

    python benchmarks/campaign.py --cases 200

A miss is written to --misses as a case file. The exit code is 1 if there is one, or a failure.
"""

import argparse
import collections
import math
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import superhedge
from superhedge.exchange.check.certificate import certify
from superhedge.exchange.problem.slack import Decision
from superhedge.exchange.separation.violation import Violation
from superhedge.files import to_toml
from superhedge.modeling.model_file import ModelFile

MISS = -2e-6  # of spot
CUT, EXOTIC = 10_000, 20_000


def random_case(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.4g}")

    def chance(probability):
        return bool(random.random() < probability)

    spot = float(random.choice([1.1, 100, 2750, 60000]))
    maturity = between(0.01, 6)
    variance = between(0.004, 0.6)
    deviation = min(math.sqrt(variance * maturity), 0.5)
    up, knock_in = chance(0.65), chance(0.2)
    is_call = up if chance(0.8) else not up
    direction = 1 if up else -1

    def level(deviations):
        return float(f"{spot * math.exp(direction * deviations * deviation):.7g}")

    distance = random.uniform(0.2, 1.8)
    strike, barrier = level(random.uniform(-0.6, 0.7 * distance)), level(distance)
    outer, own = "call" if up else "put", "call" if is_call else "put"
    instruments = [{"type": own, "maturity": maturity, "strike": strike}]
    shares = np.append(np.sort(random.choice(np.arange(1, 50), random.integers(4), False)) / 50, 1)
    for share in shares.tolist():
        beyond = np.cumsum([between(0.03, 0.7) for _ in range(random.integers(1, 5))])
        for step in [0.0] * chance(0.85) + beyond.tolist():
            row = {"type": outer, "maturity": share * maturity, "strike": level(distance + step)}
            instruments.append(row)

    heston = {
        "v": variance,
        "kappa": between(0.1, 6),
        "theta": min(variance * between(0.4, 2.5), 1),
        "sigma": between(0.1, 2),
        "rho": round(random.uniform(-0.9, 0.5), 2),
    }
    box = {
        "v": [0.0 if chance(0.3) else variance * between(0.02, 0.9), variance * between(1.2, 15)]
    }
    for name, widest in (("kappa", 6), ("theta", 4), ("sigma", 8)):
        if chance(0.85):
            box[name] = [heston[name] / between(1.05, widest), heston[name] * between(1.05, widest)]
    if "sigma" in box:
        box["sigma"] = [box["sigma"][0] * chance(0.9), min(box["sigma"][1], 4)]
    width = between(0.05, 2)
    box["rho"] = [max(heston["rho"] - width, -1), min(heston["rho"] + width, 1)]
    if chance(0.15):
        box["gap"] = between(0.01, 0.3) * deviation
    bound = float(random.choice([5, 20, 50, 200]))
    return {
        "option": {
            "type": f"{'up' if up else 'down'}-and-{'in' if knock_in else 'out'} {own}",
            "strike": strike,
            "barrier": barrier,
            "maturity": maturity,
            "rebate": 0.05 * spot * deviation * chance(0.2),
        },
        "market": {
            "spot": spot,
            "rate": round(random.uniform(-0.01, 0.08), 4),
            "dividend": round(random.uniform(0, 0.05), 4),
        },
        "heston": heston,
        "uncertainty": box,
        "model_error": {
            "absolute": spot * deviation * between(1e-5, 2e-3) * chance(0.6),
            "relative": between(1e-3, 0.02) * chance(0.25),
        },
        "hedge": {
            "instruments": instruments,
            "bounds": [-bound, bound],
            "cash": chance(0.7),
            "side": "sub" if chance(0.1) else "super",
        },
    }


def cut_down(case, seed):
    """The case with an ellipsoid, or with an inequality through p0, inside its box."""
    random, box = np.random.default_rng([seed, 1]), case["uncertainty"]
    widths = {name: ends[1] - ends[0] for name, ends in box.items() if name != "gap"}
    if seed % 2:
        box["ellipsoid"] = {"radii": {k: x * random.uniform(0.3, 1) for k, x in widths.items()}}
    else:
        row = {name: random.normal() / width for name, width in widths.items()}
        box["inequalities"] = [row | {"max": sum(c * case["heston"][k] for k, c in row.items())}]
    return case


def with_contract(case, seed):
    """The case as a double barrier, a touch, or both; a quarter stay as they are."""
    random, option, spot = np.random.default_rng([seed, 2]), case["option"], case["market"]["spot"]
    side, rows = option["type"].split("-")[0], case["hedge"]["instruments"]
    if seed % 2:
        power = -random.uniform(0.6, 1.5)
        flipped = {"call": "put", "put": "call"}
        rows += [
            row | {"type": flipped[row["type"]], "strike": spot * (row["strike"] / spot) ** power}
            for row in rows[1:]
        ]
        option["barrier"] = sorted([option["barrier"], spot * (option["barrier"] / spot) ** power])
        option["strike"] = rows[0]["strike"] = float(
            np.clip(option["strike"], *np.quantile(option["barrier"], [0.1, 0.9]))
        )
        option["type"], side = "double-" + option["type"].split("-")[2], "double"
    if seed % 4 > 1:
        del option["strike"], option["rebate"]
        option |= {"type": f"{side} {random.choice(['one', 'no'])}-touch", "payout": 0.05 * spot}
        option |= {"paid": "maturity"} if random.random() < 0.4 else {}
        case["hedge"]["cash"] = True
    return case


def with_carry(case, seed):
    """Most cases get curves, and half get dividends; some of those fall on an expiry."""
    random, market, years = (
        np.random.default_rng([seed, 3]),
        case["market"],
        case["option"]["maturity"],
    )
    for name in ("rate", "dividend"):
        if random.random() < 0.7:
            times = np.sort(random.uniform(0.05, 1.2, random.integers(1, 5))) * years
            forwards = market[name] + random.uniform(-0.04, 0.04, len(times))
            zero = np.cumsum(forwards * np.diff(times, prepend=0)) / times
            market[name] = np.column_stack([times, zero]).tolist()
    if random.random() < 0.5:
        dates = [
            *random.uniform(0, years, 2),
            random.choice(case["hedge"]["instruments"])["maturity"],
        ]
        dates = np.sort(random.choice(dates, random.integers(1, 3), replace=False)).tolist()
        market["dividends"] = [{"t": t, "share": random.uniform(0.002, 0.04)} for t in dates]
    return case


def case_of(seed):
    """Seeds from CUT on have sets that are not boxes, and from EXOTIC on any contract and carry."""
    if seed >= EXOTIC:
        return with_carry(with_contract(random_case(seed), seed), seed)
    return cut_down(random_case(seed), seed) if seed >= CUT else random_case(seed)


def trial(seed, effort, restart):
    case, start = superhedge.load_case(case_of(seed)), None
    if restart:
        start = superhedge.solve(case_of(seed), overrides={"heston.v": 1.15 * case.tables.heston.v})
    result = superhedge.solve(case, start=start)
    row = {"seed": seed, "status": result.status, "seconds": result.timings["total"]}
    if restart:
        cold = superhedge.solve(case)
        row["apart"] = abs((result.cost or 0) - (cold.cost or 0)) / case.tables.market.spot
        row |= {"rounds": (result.iterations, cold.iterations), "cold": cold.timings["total"]}
        if cold.status != result.status:
            row["status"] += f", but {cold.status} from cold"
    if result.status == "optimal":
        check = superhedge.verify(case, result, effort=effort, seed=seed)
        spot = case.tables.market.spot
        row |= {"solved": result.worst_slack / spot, "verified": check.worst_slack / spot}
        row |= {"points": check.points, "where": check.worst_scenario}
    return row | {"message": result.message}


def bound_trial(seed, effort, seconds):
    """The bound starts from random points, not a search. Two solves in three stop early."""
    rounds = {"solve.max_iterations": 2 + seed // 3 % 5} if seed % 3 else {}
    case = superhedge.load_case(case_of(seed), rounds)
    result = superhedge.solve(case)
    row = {"seed": seed, "status": result.status, "message": result.message}
    if result.worst_slack is None:
        return row
    violation = Violation(case.setting().problem(), ModelFile(case.violation), 1)
    problem, region = violation.problem, violation.region
    weights, spot = result.hedge["weight"].to_numpy(), problem.scale
    # Without some idea of a failing hedge's depth, the first patches would be refined in vain.
    random, domain = np.random.default_rng(seed), problem.domain
    unit = random.uniform(-0.5, 1.5, (2000, len(domain.names))).clip(0, 1)
    points = domain.points(random.integers(len(domain), size=len(unit)), unit)
    points = region.nearest(points) if region else points
    lowest = points[problem.slack(points, weights).argmin()]
    found = certify(Decision.of(problem, weights), region, 1e-6, lowest[None], seconds)
    searched = result.worst_slack
    if found.bound is not None and effort and seed % 5 == 0:
        searched = min(searched, superhedge.verify(case, result, effort=effort).worst_slack)
    row |= {"searched": searched / spot, "met": float(found.slack.min(initial=np.inf)) / spot}
    row |= {"bound": found.bound and found.bound / spot, "certified": found.certified}
    return row | {"seconds": found.seconds, "solve": result.timings["total"]}


def report_bounds(rows):
    tried = [row for row in rows if "bound" in row]
    above = [
        row for row in tried if row["bound"] is not None and row["bound"] > row["searched"] + 1e-12
    ]
    print(
        f"{len(rows)} cases, {len(tried)} with a portfolio; bound above a search's slack: {above}"
    )
    for status in ("optimal", "iteration_limit"):
        some = [row for row in tried if row["status"] == status]
        times = [row["seconds"] for row in some if row["bound"] is not None] or [math.nan]
        print(
            f"{status}: {len(some)}, bounded {sum(row['bound'] is not None for row in some)}, "
            f"certified {sum(row['certified'] for row in some)}, "
            f"median {np.median(times):.2f} s, 90% within {np.quantile(times, 0.9):.2f} s"
        )
    false = [
        row["seed"]
        for row in tried
        if row["status"] == "optimal" and min(row["met"], row["searched"]) < MISS
    ]
    print(f"false optimal: {false}; statuses: {collections.Counter(row['status'] for row in rows)}")
    return int(bool(above or false))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--effort", type=int, default=3, help="of verify")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--misses", type=Path, default=Path("runs/out/misses"))
    parser.add_argument("--certify", type=float, metavar="SECONDS", help="test the bound instead")
    parser.add_argument("--restart", action="store_true", help="start from another variance's run")
    given = parser.parse_args()
    os.environ["SUPERHEDGE_THREADS"] = "1"
    seeds, started, rows = range(given.first, given.first + given.cases), time.perf_counter(), []
    with ProcessPoolExecutor(given.workers) as pool:
        if given.certify:
            for row in pool.map(
                partial(bound_trial, effort=given.effort, seconds=given.certify), seeds
            ):
                rows.append(row)
                print(row, file=sys.stderr, flush=True)
            return report_bounds(rows)
        for row in pool.map(partial(trial, effort=given.effort, restart=given.restart), seeds):
            if row.get("verified", 0) < MISS:
                row["status"] = "false optimal"
            if row["status"] not in ("optimal", "infeasible"):
                given.misses.mkdir(parents=True, exist_ok=True)
                (given.misses / f"{row['seed']}.toml").write_text(to_toml(case_of(row["seed"])))
            rows.append(row)
            print(row, file=sys.stderr, flush=True)
    counts = collections.Counter(row["status"] for row in rows)
    checked = [row for row in rows if "verified" in row]
    print(f"{len(rows)} cases in {time.perf_counter() - started:.0f} s: {dict(counts)}")
    if given.restart:
        print(f"costs differ from a cold solve's by {max(r['apart'] for r in rows):.3g} of spot")
    if checked:
        print(f"least verified slack: {min(row['verified'] for row in checked):.3g} of spot")
        for one, other in (("verified", "solved"), ("solved", "verified")):
            lead = max(row[other] - row[one] for row in checked)
            print(f"the {one} slack was below the {other} one by at most {lead:.3g} of spot")
        print(f"median points per verification: {np.median([r['points'] for r in checked]):,.0f}")
    return int(bool(set(counts) - {"optimal", "infeasible"}))


if __name__ == "__main__":
    sys.exit(main())
