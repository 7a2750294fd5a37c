"""Cases that the tests share."""

import csv
import functools
from pathlib import Path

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
