"""Doubles, touches, curves and dividends, against published values, QuantLib and our paths."""

import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import samples
from reference import shared

import superhedge
from superhedge.exchange.problem.ellipsoid import differences
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

TODAY, COUNT = ql.Date(1, 1, 2021), ql.Actual365Fixed()


def black_scholes(option, spot, rate, dividend, volatility):
    heston = {"v": volatility**2, "theta": volatility**2, "kappa": 1, "sigma": 0, "rho": 0}
    market = {"spot": spot, "rate": rate, "dividend": dividend}
    return superhedge.price({"option": option, "market": market, "heston": heston}).price


def priced(row, **option):
    return black_scholes(option | {"maturity": row.T}, row.spot, row.r, row.q, row.vol)


def rows(name):
    return list(pd.read_csv(shared(f"prices/bs_{name}_haug.csv")).itertuples())


@pytest.mark.slow
def test_two_values_of_haug():
    """The Complete Guide to Option Pricing Formulas, 2nd ed., pages 156 and 181."""
    call = {"type": "double-out call", "strike": 100, "barrier": [50, 150], "maturity": 0.25}
    touch = {"type": "double no-touch", "payout": 10, "barrier": [80, 120], "maturity": 0.25}
    assert black_scholes(call, 100, 0.1, 0, 0.25) == pytest.approx(6.1644, abs=1e-4)
    assert black_scholes(touch, 100, 0.05, 0.02, 0.2) == pytest.approx(8.9307, abs=1e-4)


@pytest.mark.slow
def test_haugs_double_barriers():
    for row in rows("double_barrier"):
        kind, ends = f"double {row.barrier_type[5:]} {row.type}", [row.barrier_lo, row.barrier_hi]
        found = priced(row, type=kind, strike=row.strike, barrier=ends)
        assert found == pytest.approx(row.check, abs=row.tol), row


def test_haugs_touches():
    for row in rows("touch"):
        paid = "hit" if row.paid_at == "hit" else "maturity"
        terms = {"barrier": row.barrier, "payout": row.cash, "paid": paid}
        found = priced(row, type=f"{row.direction} {row.product}", **terms)
        assert found == pytest.approx(row.check, abs=row.tol), row


@pytest.mark.slow
def test_haugs_double_touches():
    """The table splits a touch that is paid at the hit by the barrier that comes first."""
    table = rows("double_touch")
    upper = {row[2:10]: row.check for row in table if row.product.startswith("upper")}
    for row in (row for row in table if not row.product.startswith("upper")):
        kind = "no" if row.product == "double_no_touch" else "one"
        at_hit = row.product.startswith("lower")
        terms = {"barrier": [row.barrier_lo, row.barrier_hi], "payout": row.cash}
        found = priced(
            row, type=f"double {kind}-touch", paid="hit" if at_hit else "maturity", **terms
        )
        assert found == pytest.approx(row.check + at_hit * upper[row[2:10]], abs=row.tol), row


def curve(points, drops=()):
    """Log-linear discounts on a daily grid. A drop is one day of a very high yield."""
    ql.Settings.instance().evaluationDate = TODAY
    times, rates = np.array([[0, 0], *points]).T
    t = np.arange(800) / 365
    slope = (times[-1] * rates[-1] - times[-2] * rates[-2]) / (times[-1] - times[-2])
    accrued = np.interp(t, times, times * rates) + slope * np.maximum(t - times[-1], 0)
    accrued -= sum(math.log1p(-x["share"]) * (t >= x["t"]) for x in drops)
    days = [TODAY + k for k in range(800)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(days, np.exp(-accrued).tolist(), COUNT))


def model(rate, dividend, spot=100, v=0.04):
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.HestonModel(ql.HestonProcess(rate, dividend, quote, v, 2.0, 0.04, 0.2, -0.5))


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("curved", [False, True])
def test_a_double_knock_out_agrees_with_quantlib(kind, curved):
    rates = {name: samples.CURVED[name] if curved else [[1, 0.02]] for name in ("rate", "dividend")}
    case = samples.exotic(f"double-out {kind}", option={"rebate": 0}, market=rates)
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), 100)
    option = ql.DoubleBarrierOption(
        ql.DoubleBarrier.KnockOut, 85, 118, 0, payoff, ql.EuropeanExercise(TODAY + 365)
    )
    heston, prices = model(*map(curve, rates.values())), []
    for grid in ((200, 100, 30), (400, 200, 60)):  # That engine converges at first order.
        option.setPricingEngine(ql.FdHestonDoubleBarrierEngine(heston, *grid))
        prices.append(option.NPV())
    assert superhedge.price(case).price == pytest.approx(2 * prices[1] - prices[0], rel=0.005)


def test_prices_at_a_hit_follow_the_curves_and_dividends():
    setting = superhedge.load_case(samples.exotic("double-in put", market=samples.CURVED)).setting()
    held, rate = setting.instruments, curve(samples.CURVED["rate"])
    dividend = curve(samples.CURVED["dividend"], samples.CURVED["dividends"])
    for day in (0, 100, 150, 300):
        later = [
            ql.YieldTermStructureHandle(ql.ImpliedTermStructure(x, TODAY + day))
            for x in (rate, dividend)
        ]
        point = np.array([[day / 365, 118, 0.07, 2.0, 0.04, 0.2, -0.5]])
        found = setting.at_hit(point, np.arange(len(held)))
        for i in np.flatnonzero(held.is_option & (held.maturity == 1)):
            payoff = ql.PlainVanillaPayoff(getattr(ql.Option, held.type[i].title()), held.strike[i])
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 365))
            option.setPricingEngine(ql.AnalyticHestonEngine(model(*later, 118, 0.07)))
            assert found.a[0, i] == pytest.approx(option.NPV(), abs=1e-7)
        assert found.a[0, -1] == pytest.approx(later[0].discount(TODAY + 365), abs=1e-12)
        assert found.b[0] == pytest.approx(found.a[0, 1], abs=1e-12)


@pytest.mark.parametrize("kind", ["double-in call", "up one-touch"])
def test_the_grey_box_has_exact_slopes_under_curves(kind):
    paid = {"paid": "maturity"} if "touch" in kind else {}
    case = samples.exotic(kind, market=samples.CURVED, option=paid)
    problem = superhedge.load_case(case).setting().problem()
    points = np.array([[t, 118, 0.07, 2.0, 0.04, 0.2, -0.5] for t in (0.1, 0.27, 0.45, 0.9)])
    terms = problem.terms(points, derive=True)
    for part in (0, 1):
        rough = differences(lambda x, k=part: problem.terms(x)[k], points, points - 1, points + 1)
        assert terms[part + 2] == pytest.approx(rough, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "kind",
    [
        "up-and-out call",
        "down-and-out put",
        "double-out call",
        "down one-touch",
        "double one-touch",
    ],
)
@pytest.mark.slow
def test_the_pde_agrees_with_paths_across_ex_dates(kind):
    tables = superhedge.load_case(case := samples.exotic(kind, market=samples.CURVED)).tables
    option, dynamics = tables.option, tables.market.dynamics(tables.heston)
    stops = run_to_barrier(dynamics, option.barriers, time_grid(np.ones(1), 50), 200_000, seed=3)
    owed = np.where(stops.hit, option.if_hit.cash, option.if_unhit.payoff(stops.spot))
    owed *= dynamics.carry.discount(0, stops.time)
    fair = superhedge.price(case)
    assert fair.error < 2e-3 * fair.price
    assert fair.price == pytest.approx(owed.mean(), abs=4 * owed.std() / len(owed) ** 0.5)


def test_in_plus_out_is_the_vanilla_and_touch_plus_no_touch_the_bond():
    def fair(kind, **option):
        case = samples.exotic(kind, market=samples.CURVED, option=option)
        return superhedge.price(case).price

    setting = superhedge.load_case(samples.exotic("double-in put", market=samples.CURVED)).setting()
    vanilla, bond = setting.model_prices[[1, -1]]
    assert fair("double-in put", rebate=0) + fair("double-out put", rebate=0) == pytest.approx(
        vanilla, 1e-5
    )
    both = fair("double one-touch", paid="maturity") + fair("double no-touch")
    assert both == pytest.approx(5 * bond, 1e-5)


def test_without_noise_the_drop_is_the_hit():
    still = {"v": 0, "theta": 0, "sigma": 0}
    market = {"rate": 0.04, "dividend": 0.04, "dividends": [{"t": 0.4, "share": 0.2}]}
    found = superhedge.price(samples.exotic("down one-touch", market=market, heston=still))
    assert found.price == pytest.approx(5 * math.exp(-0.04 * 0.4))
