"""Cases that the tests share."""

import csv
import functools
from pathlib import Path

import numpy as np
import reference

import superhedge
from superhedge.files import to_toml

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT / "data" / "reference"
HEDGES = ROOT / "tests" / "data" / "hedges"
with (REFERENCE / "expected.csv").open() as file:
    EXPECTED = {row["case"]: row for row in csv.DictReader(file)}


def path(name):
    if name.startswith("spx"):
        return reference.shared(f"cases/{name}.toml")
    return REFERENCE / f"{name}.toml"


@functools.cache
def solved(name, **choices):
    return superhedge.solve(path(name), **choices)


def small(spot=100.0, maturity=1.0, **tables):
    """An up-and-out call that solves in a fraction of a second. `tables` are merged in."""
    spread = min(1.0, maturity**0.5)
    barrier, far = spot * (1 + 0.2 * spread), spot * (1 + 0.28 * spread)
    terms = [(1, spot), (1, barrier), (1, far), (0.5, barrier), (0.5, far)]
    case = {
        "option": {
            "type": "up-and-out call",
            "strike": spot,
            "barrier": barrier,
            "maturity": maturity,
        },
        "market": {"spot": spot, "rate": 0.03, "dividend": 0.01},
        "heston": {"v": 0.04, "kappa": 2.0, "theta": 0.04, "sigma": 0.4, "rho": -0.5},
        "uncertainty": {"v": [0.01, 0.1], "rho": [-0.6, -0.4]},
        "model_error": {"absolute": 1e-4 * spot * spread},
        "hedge": {
            "instruments": [{"maturity": share * maturity, "strike": k} for share, k in terms],
            "bounds": [-20, 20],
        },
    }
    return {name: case.get(name, {}) | tables.get(name, {}) for name in [*case, *tables]}


def written(folder, case, name="case.toml"):
    (folder / name).write_text(to_toml(case))
    return folder / name


TYPES = [f"{a}-and-{b} {c}" for a in ("up", "down") for b in ("in", "out") for c in ("call", "put")]

DOUBLES = [f"double-{a} {b}" for a in ("in", "out") for b in ("call", "put")]
TOUCHES = [f"{a} {b}-touch" for a in ("up", "down", "double") for b in ("one", "no")]
CURVED = {
    "rate": [[0.25, 0.06], [0.6, 0.03], [0.8, 0.035]],
    "dividend": [[0.4, 0.0], [1.0, 0.02]],
    "dividends": [{"t": 0.3, "share": 0.03}, {"t": 0.5, "share": 0.01}],
}


def exotic(kind, **tables):
    """A small case of any contract, with barriers at 85 and 118."""
    sides = {"up": {"call": 118}, "down": {"put": 85}, "double": {"put": 85, "call": 118}}
    levels = sides[kind.replace("-", " ").split()[0]]
    terms = [(kind, 1, 100) for kind in ("call", "put")]
    for outer, level in levels.items():
        step = 5 if outer == "call" else -5
        terms += [(outer, 1, level + k * step) for k in (-1, 0, 1)] + [(outer, 0.5, level)]
    barrier = [*levels.values()] if len(levels) == 2 else next(iter(levels.values()))
    amounts = {"payout": 5.0} if "touch" in kind else {"strike": 100, "rebate": 0.5}
    rows = [dict(zip(("type", "maturity", "strike"), row, strict=True)) for row in terms]
    case = small(heston={"sigma": 0.2}, uncertainty={"v": [0, 0.3], "rho": [-0.5, -0.5]})
    case["option"] = {"type": kind, "barrier": barrier, "maturity": 1.0, **amounts}
    case["hedge"] |= {"instruments": rows, "cash": True}
    return {name: case.get(name, {}) | tables.get(name, {}) for name in [*case, *tables]}


def of_type(kind, seed=0, **tables):
    """A random small case of any type, whose box holds p0 and every likely variance."""
    random = np.random.default_rng([seed, TYPES.index(kind)])
    sign, outer = (1, "call") if kind.startswith("up") else (-1, "put")
    barrier = 100 + sign * round(random.uniform(10, 20))
    strike = 100 + round(random.uniform(-6, 6))
    terms = [(1, strike), (1, barrier - sign * 3), (1, barrier), (1, barrier + sign * 6)]
    rows = [{"type": outer, "maturity": m, "strike": k} for m, k in [*terms, (0.5, barrier)]]
    if not kind.endswith(outer):
        rows.append({"type": kind.split()[1], "maturity": 1, "strike": strike})
    case = small(
        option={"type": kind, "strike": strike, "barrier": barrier, "rebate": random.uniform(0, 2)},
        heston={"sigma": random.uniform(0.1, 0.3)},
        uncertainty={"v": [0, 0.3]},
        hedge={"instruments": rows, "cash": True},
    )
    return {name: case.get(name, {}) | tables.get(name, {}) for name in [*case, *tables]}


def book(count=24, **tables):
    """Noisy quotes on two expiries, some without a bid."""
    strikes = np.linspace(120, 145, count // 2 - 1).tolist()
    terms = [(1, 100), (1, 110), *((m, k) for m in (0.5, 1) for k in strikes)]
    case = small(**tables)
    rows = case["hedge"]["instruments"] = [{"maturity": m, "strike": k} for m, k in terms]
    prices = superhedge.load_case(case).setting().model_prices
    for row, price, noise in zip(rows, prices, np.sin(np.arange(99.0) ** 2), strict=False):
        half = 0.01 + 0.01 * price
        bid = max(price + half * (noise - 1), 0)
        row |= {"bid": bid, "ask": bid + 2 * half} | ({} if bid else {"lower": 0})
    return case
