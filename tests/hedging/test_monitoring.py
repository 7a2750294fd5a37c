"""A barrier that is watched at given times, from the case to the simulation and the backtest."""

import datetime
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import superhedge
from superhedge.contracts.deal import Option
from superhedge.desk.backtest.deal import Deal, Hedged
from superhedge.desk.backtest.plan import read_plan
from superhedge.desk.backtest.settlement import settle
from superhedge.hedging.outcomes.jumps import jump_warnings, why_gap
from superhedge.market.calibration.hit_proposal import tailor

CASE, MONDAY = "data/reference/robust.toml", datetime.date(2024, 1, 1)
TERMS = {"type": "up-and-out call", "strike": 100.0, "barrier": 105.0}


def watched(monitoring, gap):
    return superhedge.load_case(CASE, {"option.monitoring": monitoring, "uncertainty.gap": gap})


@pytest.mark.parametrize("given", [0, True, 2.5, "12", "daily", [[1]], 10_001])
def test_other_monitoring_is_refused(given):
    with pytest.raises(superhedge.InputError, match=r"option\.monitoring.*whole number"):
        watched(given, 0.01)


def test_a_spot_past_the_barrier_has_not_hit():
    found = superhedge.price(CASE, overrides={"option.monitoring": 4, "market.spot": 3310})
    assert found.price > 1 and not found.already_hit and "not yet hit" in found.warnings[-1]


def test_the_advised_gap_ends_the_warning():
    narrow = watched(52, 0.01)
    (warning,) = jump_warnings(narrow.setting())
    advice = why_gap(narrow.tables.option, narrow.tables.market, narrow.tables.state)
    gap = re.search(r"gap = ([\d.]+)", advice)[1]
    assert gap in warning and not jump_warnings(watched(52, float(gap)).setting())


def test_a_case_without_a_gap_is_told_why():
    with pytest.raises(superhedge.InputError, match=r"uncertainty\.gap.*already passed.*gap = 0\."):
        superhedge.solve(watched("close", 0))


def test_simulate_counts_hits_beyond_the_gap_as_outside():
    case = watched(12, 0.03)
    found = superhedge.simulate(case, "tests/data/hedges/robust-holds.csv")
    hits = found.paths.query("hit")
    assert np.allclose(12 * hits["time"], (12 * hits["time"]).round())
    assert (hits["inside"] == (hits["spot"] <= 3300 * 1.03)).all() and found.outside_share > 0.1
    assert abs(found.option_value - superhedge.price(case).price) < 3 * found.option_value_error


def test_a_proposed_gap_holds_its_share_of_hits_and_little_more():
    heston = {"v": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 0.0, "rho": 0.0}
    fit = SimpleNamespace(heston=heston, market={"spot": 100.0, "rate": 0.02, "dividend": 0.0})

    def gap(monitoring, today):
        option = Option(**TERMS, maturity=0.25, monitoring=monitoring)
        return tailor(fit, option.barriers, 0.25, observations=option.observations(today)).gap

    once = norm.sf(math.log(1.05 * (1 + gap(1, None))) / 0.1) / norm.sf(math.log(1.05) / 0.1)
    assert 0.002 < once < 0.01
    assert gap("continuous", None) == 0 < gap("close", None) < gap("close", MONDAY)


@pytest.mark.parametrize(
    ("monitoring", "hit"), [("continuous", 2), ("close", 2), (4, 8), (2, None), (1, None)]
)
def test_a_backtest_hits_only_on_observation_days(monitoring, hit):
    deal = TERMS | {"strike": 1.0, "barrier": 1.05, "months": 1, "monitoring": monitoring}
    plan = read_plan({"history": {"file": "unread.csv"}, "deal": deal}, None)
    days = [MONDAY + datetime.timedelta(k) for k in range(29)]
    # Day 7 is a holiday, so its observation moves to day 8.
    closes = {x: 106 if k in (2, 8) else 100 for k, x in enumerate(days) if k % 7 < 5 and k != 7}
    sold = Deal(MONDAY, days[-1], 100.0, plan.option.on(100.0, float, 28 / 365), 1)
    assert settle(sold, Hedged("failed"), None, closes)["hit_date"] == (hit and days[hit])
