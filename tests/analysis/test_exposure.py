"""What a desk holds, against Black's formula, QuantLib and sums by hand."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
import samples
from scipy.optimize import brentq

import superhedge
from superhedge.analysis import greeks
from superhedge.analysis.exposure import exposure_of
from superhedge.analysis.portfolio import load_portfolio
from superhedge.reports.exposure import exposure_lines

UNITS = 1000
FLAT = {"sigma": 0.0, "kappa": 0.0}
# As fitted to SPX on 2023-02-17.
STEEP = {"v": 0.028, "kappa": 10.6, "theta": 0.053, "sigma": 2.07, "rho": -0.66}
LEGS = [("call", 1, 100, 1), ("call", 1, 120, -6), ("call", 1, 128, 5), ("call", 0.5, 120, 0.5)]


def held(case, legs=LEGS, **columns):
    case = superhedge.load_case(case)
    frame = pd.DataFrame(legs, columns=["type", "maturity", "strike", "weight"])
    return case, load_portfolio(case, frame.assign(**columns))


def black(years, strike, spot=100.0, volatility=0.2):
    share = spot * math.exp(-0.01 * years)
    bond = strike * math.exp(-0.03 * years)
    return reference.black_call(share, bond, volatility**2 * years)


def differences(value):
    """`value` takes spot, volatility and the days that have passed."""
    up, now, down = (value(spot, 0.2, 0) for spot in (100.01, 100, 99.99))
    vega = (value(100, 0.2001, 0) - value(100, 0.1999, 0)) / 0.0002
    return {
        "delta": (up - down) / 0.02,
        "gamma": (up - 2 * now + down) / 1e-4,
        "vega": vega,
        "parallel_vega": vega,
        "theta": (value(100, 0.2, 1) - value(100, 0.2, -1)) * 365 / 2,
    }


def hedge_by_black(spot, volatility, days):
    return UNITS * sum(w * black(t - days / 365, k, spot, volatility) for _, t, k, w in LEGS)


def option_by_quantlib(spot, volatility, days):
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    flat = [ql.FlatForward(today, x, ql.Actual365Fixed()) for x in (0.01, 0.03)]
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *map(ql.YieldTermStructureHandle, flat),
        ql.BlackVolTermStructureHandle(surface),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365 - days)
    option = ql.BarrierOption(ql.Barrier.UpOut, 120, 0, *terms)
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return UNITS * option.NPV()


@pytest.mark.parametrize(("side", "sign"), [("super", 1), ("sub", -1)])
def test_value_and_greeks_are_those_of_black_and_scholes(side, sign):
    found = exposure_of(*held(samples.small(heston=FLAT, hedge={"side": side})), UNITS)
    hedge = differences(hedge_by_black)
    option = differences(option_by_quantlib)
    assert found.fair_value == pytest.approx(option_by_quantlib(100, 0.2, 0), rel=1e-4)
    assert found.greeks["hedge"] == pytest.approx({x: sign * hedge[x] for x in hedge}, rel=1e-4)
    assert found.greeks["option"] == pytest.approx(option, rel=0.01)
    for name, net in found.greeks["net"].items():
        expected = sign * (hedge[name] - option[name])
        assert net == pytest.approx(expected, abs=0.01 * abs(option[name]))


def test_mean_reversion_damps_only_the_vega_of_v():
    case = samples.small(heston={"sigma": 0.0, "kappa": 3.0})
    found = exposure_of(*held(case), UNITS).greeks["option"]
    vega = differences(option_by_quantlib)["vega"]
    assert found["parallel_vega"] == pytest.approx(vega, rel=0.01)
    assert abs(found["vega"]) < 0.5 * abs(vega)


def steep(kind, barrier):
    terms = {"type": kind, "barrier": barrier}
    case = samples.small(maturity=0.3, option=terms, heston=STEEP, uncertainty={"v": [0, 1]})
    case["uncertainty"].pop("rho")
    case["hedge"]["instruments"] = [
        {"type": "put", "maturity": 0.3, "strike": k} for k in (76, 100)
    ]
    return superhedge.load_case(case).setting()


def vega_by_black(setting, at):
    """Of a put, at the volatility that its price implies."""
    strike = setting.instruments.strike[at]
    call = setting.model_prices[at] + 100 * math.exp(-0.003) - strike * math.exp(-0.009)
    implied = brentq(lambda x: black(0.3, strike, volatility=x) - call, 0.01, 2)
    up, down = (black(0.3, strike, volatility=implied + x) for x in (1e-4, -1e-4))
    return (up - down) / 2e-4


def test_on_a_steep_smile_each_leg_has_blacks_vega():
    setting = steep("down-and-out put", 86)
    for at, amounts in enumerate(np.eye(2)):
        found = greeks.of_legs(setting, amounts)["parallel_vega"]
        assert found == pytest.approx(vega_by_black(setting, at), rel=1e-5)


def test_a_knock_in_and_its_knock_out_have_the_vega_of_their_vanilla():
    """Heston's parameters alone miss the vega of this strike by a tenth."""
    settings = [steep(f"down-and-{way} put", 70) for way in ("in", "out")]
    settings = [replace(x, option=x.option.model_copy(update={"strike": 76.0})) for x in settings]
    both = sum(greeks.of_option(x, 1)["parallel_vega"] for x in settings)
    assert both == pytest.approx(vega_by_black(settings[0], 0), rel=2e-3)


def test_theta_does_not_turn_on_the_first_day_of_a_curve():
    plain = {"dividend": [[0.25, 0.01], [1.0, 0.01]]}
    noisy = {"dividend": [[1 / 365, 0.375], *plain["dividend"]]}
    for market in (plain, noisy):
        found = exposure_of(*held(samples.small(heston=FLAT, market=market)), UNITS).greeks
        assert found["hedge"]["theta"] == pytest.approx(differences(hedge_by_black)["theta"], 1e-4)
        theta = differences(option_by_quantlib)["theta"]
        assert found["option"]["theta"] == pytest.approx(theta, rel=0.01)


def test_size_and_cost_to_sell_out_are_a_ledgers():
    quotes = [(1, 100, 8.0, 8.2), (1, 120, 1.5, 1.6), (1, 128, 0.60, 0.64), (0.5, 120, 0.3, 0.36)]
    rows = [dict(zip(("maturity", "strike", "bid", "ask"), x, strict=True)) for x in quotes]
    case = samples.small(hedge={"instruments": rows}, trade={"multiplier": 100, "fee": 2.0})
    found = exposure_of(*held(case, [*LEGS, ("cash", 1, 0, 40)]), UNITS)
    assert found.gross == 12.5
    # 10, 60, 50 and 5 contracts, each at half its spread and a fee of 2.
    assert found.exit_cost == pytest.approx(10 * 12 + 60 * 7 + 50 * 4 + 5 * 5)
    lines = dict(exposure_lines(found))
    assert lines["Gross position"].startswith("12.5 times")
    assert lines["Cost to sell out"].startswith("765.00 (0.765 per option)")


def test_without_quotes_the_cost_to_sell_out_is_the_exit_spread():
    assert exposure_of(*held(samples.small()), UNITS).exit_cost is None
    spread = {"exit_spread": {"absolute": 0.05, "relative": 0.01}}
    found = exposure_of(*held(samples.small(heston=FLAT, hedge=spread)), UNITS)
    each = sum(abs(w) * (0.05 + 0.01 * black(t, k)) for _, t, k, w in LEGS)
    assert found.exit_cost == pytest.approx(UNITS * each)


def left(t, spot, v):
    return sum(w * black(m - t, k, spot, v**0.5) for _, m, k, w in LEGS if m >= t)


def worst_loss(spot, variances):
    """Also just after the early call has expired."""
    times = [*np.linspace(0, 1, 401), 0.5 + 1e-12]
    return -UNITS * min(left(t, spot, v) for t in times for v in np.linspace(*variances, 10))


def test_the_loss_at_a_jump_is_black_and_scholes():
    found = exposure_of(*held(samples.small(heston=FLAT)), UNITS)
    assert [jump.share for jump in found.jumps] == [0.01, 0.03, 0.05]
    for jump in found.jumps:
        spot = 120 * (1 + jump.share)
        assert jump.loss == pytest.approx(worst_loss(spot, (0.01, 0.1)), rel=1e-3)
        assert jump.loss_today == pytest.approx(max(-UNITS * left(0, spot, 0.04), 0), abs=1e-3)
    assert f"{found.jumps[2].loss:,.2f} at 5%" in dict(exposure_lines(found))["Loss at a jump"]


def test_a_hedge_that_is_held_to_maturity_loses_nothing_at_a_jump():
    found = exposure_of(*held(samples.small(), LEGS[:1], held_to="maturity"), UNITS)
    assert [jump.loss for jump in found.jumps] == [0, 0, 0]
    assert "held to maturity" in dict(exposure_lines(found))["Loss at a jump"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["double-in put", "down one-touch", "double no-touch"])
@pytest.mark.parametrize("monitoring", ["continuous", 4])
def test_any_contract_has_the_vega_of_its_own_price(kind, monitoring):
    def case(volatility):
        heston = {"v": volatility**2, "theta": volatility**2, "sigma": 0.0}
        terms = {"option": {"monitoring": monitoring}, "uncertainty": {"gap": 0.05}}
        return samples.exotic(kind, heston=heston, market=samples.CURVED, **terms)

    found = exposure_of(*held(case(0.2), [("cash", 1, 0, 1)]), 1)
    up, down = (superhedge.price(case(x)).price for x in (0.202, 0.198))
    assert found.greeks["option"]["parallel_vega"] == pytest.approx((up - down) / 0.004, rel=0.01)
    assert found.gross == 0
    assert json.loads(json.dumps(found.summary(), allow_nan=False))["exit_cost"] == 0


@pytest.mark.slow
def test_with_jumps_only_the_hedge_has_greeks():
    jumps = {"intensity": 0.3, "jump_mean": -0.1, "jump_deviation": 0.1}
    case = samples.small(dynamics=jumps, solve={"pricer": "bates"})
    found = exposure_of(*held(case), UNITS)
    assert list(found.greeks) == ["hedge"]
    assert found.fair_value > 0
    assert "Bates" in dict(exposure_lines(found))["Net greeks"]


def test_a_pricer_of_ones_own_gives_the_jumps_and_no_fair_value():
    pricer = str(samples.ROOT / "models/examples/black_scholes.py")
    case = samples.small(dynamics={"volatility": 0.2}, solve={"pricer": pricer})
    del case["heston"]
    case["uncertainty"] = {"volatility": [0.1, 0.3]}
    found = exposure_of(*held(case), UNITS)
    assert found.fair_value is None
    assert found.greeks is None
    assert found.jumps[2].loss == pytest.approx(worst_loss(126, (0.01, 0.09)), rel=1e-3)
    assert "your own" in dict(exposure_lines(found))["Fair value"]


@pytest.mark.parametrize(("variance", "known"), [(0.0, 1), (1e-6, 3)])
def test_a_market_that_hardly_moves_has_finite_figures(variance, known):
    case = samples.small(heston={"v": variance, "theta": variance}, uncertainty={"v": [0, 0.1]})
    found = exposure_of(*held(case), 1)
    assert len(found.greeks) == known
    assert all(math.isfinite(x) for each in found.greeks.values() for x in each.values())
    assert found.fair_value == pytest.approx(100 * (math.exp(-0.01) - math.exp(-0.03)), rel=0.01)
