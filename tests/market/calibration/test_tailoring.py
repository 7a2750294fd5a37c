"""The proposal for a known option, on chains priced by QuantLib."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import samples

import superhedge
from superhedge.contracts.claims import Barrier
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.hits import sample_hits

TODAY = datetime.date(2024, 6, 3)
HESTON = {"v": 0.04, "kappa": 2.0, "theta": 0.05, "sigma": 0.5, "rho": -0.7}


def chain(day, skewed=0.0, **changes):
    """`skewed` tilts the prices in a way that Heston cannot follow."""
    today = ql.Settings.instance().evaluationDate = ql.Date(day.day, day.month, day.year)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(curve, curve, spot, *(HESTON | changes).values()))
    rows = []
    for days, sign in ((30, 1), (60, -1), (91, 1)):
        for strike in range(88, 113, 4):
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
            option.setPricingEngine(ql.AnalyticHestonEngine(model))
            parity = (100 - strike) * math.exp(-0.02 * days / 365)
            call = option.NPV()
            call += sign * skewed * (strike - 100) * (call - max(parity, 0))
            for kind, mid in (("call", call), ("put", call - parity)):
                end = day + datetime.timedelta(days)
                rows.append((day, end, kind, strike, max(mid - 0.005, 0), mid + 0.005, 100))
    return pd.DataFrame(rows, columns=["date", "expiry", "type", "strike", "bid", "ask", "spot"])


def proposed(tmp_path, kind="up-and-out call", barrier=108, past=None, tables=None, **keys):
    chain(TODAY).to_csv(tmp_path / "today.csv", index=False)
    if past is not None:
        days = [chain(TODAY + datetime.timedelta(k), **changes) for k, changes in past.items()]
        pd.concat(days).to_csv(tmp_path / "past.csv", index=False)
        keys["history"] = tmp_path / "past.csv"
    option = {"type": kind, "strike": 100, "barrier": barrier, "maturity": 91 / 365}
    case = {"option": option, "chain": {"file": tmp_path / "today.csv", **keys}}
    return superhedge.load_case(case | (tables or {}))


def test_with_perfect_correlation_the_variance_at_a_hit_follows_the_spot():
    """With kappa 0 and rho -1, v = v0 - sigma * (log(spot / 100) + half the variance so far)."""
    model = Dynamics(100.0, v=0.04, kappa=0.0, theta=0.04, sigma=0.2, rho=-1.0)
    for barrier in (105, 90, 60):  # The last is all but out of reach.
        sample = sample_hits(model, Barrier(barrier, 1 if barrier > 100 else -1), 0.1).variance
        expected = 0.04 - 0.2 * math.log(barrier / 100)
        assert np.quantile(sample, 0.9) == pytest.approx(expected, rel=0.08)


def test_a_rally_brings_low_variance_and_a_fall_high(tmp_path):
    up = proposed(tmp_path).tables.uncertainty.v
    down = proposed(tmp_path, "down-and-out put", 88).tables.uncertainty.v
    assert up[0] < down[0] <= 0.04 <= up[1] < 0.7 * down[1]


@pytest.mark.slow
def test_caution_widens_every_allowance_and_raises_the_cost(tmp_path):
    bold, usual, wary = (proposed(tmp_path, caution=x) for x in (0.5, 1, 2))
    assert bold.tables.model_error.misfit == 1 and not usual.tables.uncertainty.gap
    assert 0.005 < wary.tables.uncertainty.gap < 0.02
    assert wary.tables.model_error.level == pytest.approx(2 * usual.tables.model_error.level, 0.01)
    costs = [superhedge.solve(case).cost for case in (bold, usual, wary)]
    assert superhedge.price(usual).price < costs[0] < costs[1] < costs[2]


def test_history_shows_how_fits_moved_and_never_a_later_day(tmp_path):
    calm = {k: {} for k in (-120, -80, -40)}
    wild = {-120: {"sigma": 0.8}, -80: {"sigma": 0.3, "rho": -0.4}, -40: {"sigma": 0.75}}
    still, moving = (proposed(tmp_path, past=x).tables for x in (calm, wild))
    assert np.ptp(still.uncertainty.sigma) < 0.02 and still.model_error.skew < 1e-4
    assert moving.uncertainty.sigma[1] > 0.75 and moving.uncertainty.rho[1] > -0.45
    later = proposed(tmp_path, past=calm | {0: {"sigma": 2.0}, 30: {"sigma": 1.5}}).tables
    assert (later.uncertainty, later.model_error) == (still.uncertainty, still.model_error)
    tilted = proposed(tmp_path, past={k: {"skewed": 0.01} for k in calm}).tables.model_error
    assert tilted.skew > 1e-3 and tilted.skew > 2 * tilted.curvature


def test_a_history_shorter_than_the_deal_cannot_narrow_the_defaults(tmp_path):
    short, plain = proposed(tmp_path, past={-3: {}, -1: {}}), proposed(tmp_path)
    assert short.tables.uncertainty == plain.tables.uncertainty
    assert "ranges and errors are the defaults" in " ".join(
        proposed(tmp_path, past={5: {}}).warnings
    )


def test_a_stated_error_keeps_its_form(tmp_path):
    error = proposed(tmp_path, tables={"model_error": {"absolute": 0.03}}).tables.model_error
    assert error.absolute == 0.03 and not error.has_factors


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"history": "nowhere.csv"}, "chain.history: nowhere.csv does not exist"),
        ({"caution": 0}, "chain.caution: must be greater than 0"),
        ({"caution": 2, "tables": {"heston": HESTON}}, "chain.caution: shapes a proposal"),
    ],
)
def test_bad_settings_are_refused(tmp_path, keys, cause):
    with pytest.raises(superhedge.InputError, match=cause):
        proposed(tmp_path, **keys)


def test_calibrate_writes_the_same_proposal_as_data(tmp_path):
    direct = proposed(tmp_path, caution=1.5).tables
    terms = samples.written(tmp_path, {"option": dict(direct.option)}, "terms.toml")
    found = superhedge.calibrate(tmp_path / "today.csv", terms=terms, caution=1.5)
    found.write_case(tmp_path / "case.toml")
    written = superhedge.load_case(tmp_path / "case.toml").tables
    assert (written.uncertainty, written.model_error) == (direct.uncertainty, direct.model_error)


def test_a_short_deal_is_more_cautious_by_default(tmp_path):
    option = {"type": "up-and-out call", "strike": 100, "barrier": 108, "maturity": 30 / 365}
    usual, plain = (
        proposed(tmp_path, tables={"option": option}, caution=x).tables for x in (None, 1)
    )
    assert usual.uncertainty.gap > plain.uncertainty.gap == 0
    assert usual.model_error.misfit == pytest.approx((365 / 6 / 30) ** 0.5, abs=0.01)
