"""A deal's events: no hit is a state at maturity, and a window's opening is a hit at any spot."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
import samples
from reference import black_call

import superhedge

CAMPAIGN = runpy.run_path(str(samples.ROOT / "benchmarks/hostile_paths.py"))
BETWEEN = samples.small(option={"maturity": 0.9}, hedge={"cash": True})
STRIKES = 100, 110, 115


def windowed(window):
    terms = {"type": "up-and-out call", "strike": 100, "barrier": 110, "maturity": 1.0}
    return {
        "option": terms | {"window": window},
        "market": {"spot": 100, "rate": 0},
        "heston": {"v": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0, "rho": 0},
        "hedge": {"cash": True, "instruments": [{"maturity": 1.0, "strike": k} for k in STRIKES]},
    }


def test_no_hit_is_an_event_at_maturity_itself():
    cuts = pd.DataFrame(superhedge.solve(BETWEEN).columns["cuts"])
    assert set(cuts.query("event == 'unhit'")["t"]) == {0.9}
    assert "unhit" not in cuts


def test_a_start_just_after_maturity_still_means_no_hit():
    problem = superhedge.ViolationProblem(BETWEEN, [1, -2, 1, 0, 0, 0])
    start = problem.random_starts(1)[-1]
    earlier = {k: x for k, x in start.items() if k != "unhit"} | {"t": math.nextafter(0.9, 1)}
    assert start["unhit"] == 1 and problem.solve(earlier) == problem.solve(start)


def test_a_window_that_closes_early_needs_the_whole_vanilla():
    """Spot can pass the barrier after it, so every final spot is owed."""
    result = superhedge.solve(windowed([0, 0.5]), certify=True)
    assert result.certified and result.cost == pytest.approx(black_call(100, 100, 0.04), abs=1e-3)


def test_a_window_that_opens_late_is_covered_at_any_spot_past_the_barrier():
    late, whole = (superhedge.solve(windowed(x), certify=True) for x in ([0.5, 1], [0, 1]))
    *calls, cash = late.hedge["weight"]
    values = [
        np.dot(calls, [black_call(spot, k, 0.02) for k in STRIKES]) + cash
        for spot in np.geomspace(110, 1e5, 400)
    ]
    assert late.certified and min(values) > -2e-4
    assert superhedge.price(windowed([0.5, 1])).price < late.cost
    assert not superhedge.verify(windowed([0.5, 1]), whole.hedge, effort=1).holds


@pytest.mark.slow
def test_no_certified_hedge_of_a_window_ends_short_on_a_hostile_path():
    assert {CAMPAIGN["trial"](seed, windows=True)[0] for seed in range(25)} == {"covered"}
