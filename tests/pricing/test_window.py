"""A barrier that is live only in a window, and a rebate that is paid at maturity."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import multivariate_normal, norm

from superhedge.contracts.deal import Option
from superhedge.pricing.barrier.greeks import barrier_greeks
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.hits import covering_gap, sample_hits
from superhedge.pricing.simulation.monte_carlo import fair_value
from superhedge.pricing.simulation.paths import at_the_opening, run_to_barrier, time_grid

FLAT = Dynamics(100.0, 0.0625, 1.0, 0.0625, 0.0, 0.0, rate=0.1, dividend=0.02)
HESTON = Dynamics(100.0, 0.04, 1.5, 0.05, 0.4, -0.7, rate=0.04, dividend=0.01)
CONTRACTS = [
    {"type": "up-and-out call", "strike": 97.0, "barrier": 112.0, "rebate": 2.0},
    {"type": "down-and-in call", "strike": 101.0, "barrier": 93.0, "rebate": 1.0},
    {"type": "double-out put", "strike": 104.0, "barrier": [85.0, 115.0]},
    {"type": "down one-touch", "payout": 10.0, "barrier": 92.0, "paid": "maturity"},
    {"type": "up-and-out call", "strike": 115.0, "barrier": 110.0},
    {"type": "up-and-out put", "strike": 100.0, "barrier": 98.0, "rebate": 1.0},  # past it today
]
WINDOWS = [[0.0, 0.4], [0.25, 0.6], [0.5, 1.0], [0.01, 0.02]]


def value(model, **terms):
    option = Option(**{"maturity": 1.0, **terms})
    return fair_value(option, model, option.observations(None))


def black(claim, spots, years, model):
    """Undiscounted."""
    if not (claim.vanillas and years):
        return claim.payoff(spots)
    forward = spots * math.exp((model.rate - model.dividend) * years)
    deviation = math.sqrt(model.v * years)
    sign = 1 if claim.is_call else -1
    d = np.log(forward / claim.strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - claim.strike * norm.cdf(sign * (d - deviation)))


def quadrature(option, model):
    """Under Black-Scholes: free up to the window, by images within it, and Black's price after."""
    opens, closes = option.live
    years = option.maturity
    drift = model.rate - model.dividend - model.v / 2
    low, high = np.log(np.maximum(option.corridor, 1e-300) / model.spot).clip(-3, 3)
    kinks = np.log(np.array(option.strikes) / model.spot).clip(low, high)
    edges = np.union1d(np.linspace(low, high, math.ceil((high - low) / 0.08)), kinks)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    y = (edges[:-1, None] + half * (1 + nodes)).ravel()
    widths = (half * weights).ravel()
    x, mass = np.zeros(1), np.ones(1)
    if opens:
        x = y
        mass = widths * norm.pdf(y, drift * opens, math.sqrt(model.v * opens))

    def unhit(length):
        density = 0.0
        for shift in 2 * (high - low) * np.arange(-2, 3):
            for sign, start in ((1, x + shift), (-1, 2 * high - x + shift)):
                moved = y[:, None] - start - drift * length
                exponent = drift / model.v * (start - x) - moved**2 / (2 * model.v * length)
                density += sign * np.exp(exponent)
        return widths * (density @ mass) / math.sqrt(2 * math.pi * model.v * length)

    left = unhit(closes - opens)
    spots = model.spot * np.exp(y)
    lost = black(option.if_unhit, spots, years - closes, model)
    lost -= black(option.if_hit, spots, years - closes, model)
    price = math.exp(-model.rate * years) * (
        left @ lost + black(option.if_hit, model.spot, years, model)
    )
    if option.if_hit.cash:  # By parts, from the chance of a hit by each time.
        touch = math.exp(-model.rate * closes) * (1 - left.sum())
        for root, weight in zip((nodes + 1) / 2, weights, strict=True):
            length = (closes - opens) * root**2
            step = weight * root * (closes - opens)
            # Too short a time for the nodes to resolve has next to no hits.
            alive = unhit(length).sum() if length > 1e-3 else mass.sum()
            touch += step * model.rate * math.exp(-model.rate * (opens + length)) * (1 - alive)
        price += option.if_hit.cash * touch
    return price


def ends_early(spot, strike, barrier, closes, years, model):
    """Heynen and Kat's knock-out call of type A."""
    carry, volatility = model.rate - model.dividend, math.sqrt(model.v)
    sign = 1 if barrier < spot else -1
    rho = sign * math.sqrt(closes / years)
    normal = multivariate_normal([0, 0], [[1, rho], [rho, 1]])
    distance = math.log(barrier / spot)

    def chance(drift):
        whole, part = volatility * math.sqrt(years), volatility * math.sqrt(closes)
        d = (math.log(spot / strike) + drift * years) / whole
        e = (drift * closes - distance) / part
        mirrored = normal.cdf([d + 2 * distance / whole, sign * (e + 2 * distance / part)])
        return normal.cdf([d, sign * e]) - math.exp(2 * drift * distance / model.v) * mirrored

    share = spot * math.exp(-model.dividend * years) * chance(carry + model.v / 2)
    return share - strike * math.exp(-model.rate * years) * chance(carry - model.v / 2)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("terms", CONTRACTS)
def test_black_scholes_agrees_with_quadrature(terms, window, record_property):
    option = Option(**terms, maturity=1.0, window=window)
    found = fair_value(option, FLAT)
    exact = option.rebate if option.why_hit(FLAT.spot) else quadrature(option, FLAT)
    record_property("worst", float(abs(found.price - exact)))
    assert abs(found.price - exact) <= found.error + 2e-5
    assert found.error < 1e-3


@pytest.mark.parametrize("strike", [90.0, 110.0])
@pytest.mark.parametrize("barrier", [85.0, 99.5, 105.0, 125.0])
def test_a_window_that_ends_early_has_heynen_and_kats_price(strike, barrier, record_property):
    kind = "up-and-out call" if barrier > 100 else "down-and-out call"
    found = value(FLAT, type=kind, strike=strike, barrier=barrier, window=[0, 0.5])
    exact = ends_early(100.0, strike, barrier, 0.5, 1.0, FLAT)
    record_property("worst", float(abs(found.price - exact)))
    assert abs(found.price - exact) <= found.error + 1e-6 < 1e-3


@pytest.mark.parametrize(
    ("kind", "strike", "barrier", "part"),
    [
        ("DownOut", 90.0, 92.0, "Start"),
        ("UpOut", 100.0, 120.0, "Start"),
        ("DownOut", 90.0, 95.0, "EndB2"),
        ("DownOut", 90.0, 105.0, "EndB2"),
        ("UpOut", 90.0, 120.0, "EndB2"),
    ],
)
def test_quantlibs_partial_time_calls(kind, strike, barrier, part, record_property):
    """Its type B2 is ours: spot past the barrier at the start is a hit. B1 needs a crossing."""
    today = ql.Settings.instance().evaluationDate
    days = ql.Actual365Fixed()
    curves = (ql.FlatForward(today, x, days) for x in (FLAT.dividend, FLAT.rate))
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(volatility),
    )
    theirs = ql.PartialTimeBarrierOption(
        getattr(ql.Barrier, kind),
        getattr(ql.PartialBarrier, part),
        barrier,
        0.0,
        today + 146,
        ql.PlainVanillaPayoff(ql.Option.Call, strike),
        ql.EuropeanExercise(today + 365),
    )
    theirs.setPricingEngine(ql.AnalyticPartialTimeBarrierOptionEngine(process))
    window = [0, 0.4] if part == "Start" else [0.4, 1]
    name = f"{kind.removesuffix('Out')}-and-out call"
    found = value(FLAT, type=name, strike=strike, barrier=barrier, window=window)
    record_property("worst", float(abs(found.price - theirs.NPV())))
    assert found.price == pytest.approx(theirs.NPV(), abs=2e-4)


@pytest.mark.parametrize("monitoring", ["continuous", 12])
def test_in_and_out_make_the_vanilla(monitoring):
    terms = {"strike": 100.0, "barrier": 90.0, "window": [0.2, 0.6], "monitoring": monitoring}
    model = replace(FLAT, drops=((0.4, 0.02),))
    both = [value(model, type=f"down-and-{x} put", **terms) for x in ("in", "out")]
    vanilla = value(model, type="down-and-in put", strike=100.0, barrier=200.0).price
    assert abs(sum(x.price for x in both) - vanilla) <= sum(x.error for x in both)


def test_one_observation_before_maturity_is_a_digital():
    terms = {"type": "up one-touch", "payout": 1.0, "barrier": 110.0, "window": [0.3, 0.7]}
    exact = math.exp(-0.05) * norm.cdf((0.5 * 0.04875 - math.log(1.1)) / math.sqrt(0.03125))
    for monitoring in (4, [0.5], [0.1, 0.5, 0.9]):
        found = value(FLAT, **terms, monitoring=monitoring)
        assert abs(found.price - exact) <= found.error < 1e-4


def test_a_window_over_the_whole_life_changes_nothing():
    assert value(FLAT, **CONTRACTS[0], window=[0, 1]) == value(FLAT, **CONTRACTS[0])


@pytest.mark.parametrize(
    ("window", "hit"), [([0, 0.4], None), ([0.2, 0.8], 0.5), ([0.7, 0.8], 0.7)]
)
def test_without_noise_the_hit_is_known(window, hit):
    still = Dynamics(100.0, 0.0, 0.0, 0.0, 0.0, 0.0, rate=0.1)
    terms = {"type": "up one-touch", "payout": 1.0, "barrier": 100 * math.exp(0.05)}
    exact = math.exp(-0.1 * hit) if hit else 0.0
    assert value(still, **terms, window=window).price == pytest.approx(exact)


@pytest.mark.slow
@pytest.mark.parametrize("monitoring", ["continuous", 20])
@pytest.mark.parametrize("terms", [CONTRACTS[k] for k in (0, 1, 2, 5)])
def test_heston_with_dividends_agrees_with_paths(terms, monitoring):
    drops = ((0.1, 0.02), (0.2, 0.02), (0.3, 0.02), (0.4, 0.01))
    model = replace(HESTON, drops=drops, rate=[[0.15, 0.01], [0.4, 0.06]])
    terms = terms | {"maturity": 0.5, "window": [0.1, 0.3], "monitoring": monitoring}
    found = value(model, **terms)
    paths = value(replace(model, intensity=1e-12), **terms)
    assert abs(found.price - paths.price) <= found.error + 1.5 * paths.error


def test_paths_with_jumps_are_hit_only_in_the_window():
    option = Option(**CONTRACTS[5], maturity=1.0, window=[0.255, 0.605])
    model = replace(HESTON, intensity=2.0, jump_mean=0.05, jump_deviation=0.1)
    grid = time_grid(np.ones(1), 20)
    stops = run_to_barrier(model, option.barriers, grid, 5000, 0, None, option.live)
    assert stops.time[stops.hit].min() == 0.255
    assert 0.6 < stops.time[stops.hit].max() <= 0.605
    assert stops.spot[at_the_opening(stops, None, option.live)].max() > 130
    assert stops.spot[~stops.hit].max() > 130


def test_hits_as_the_window_opens_do_not_widen_a_gap():
    option = Option(**CONTRACTS[0], maturity=1.0, window=[0.5, 0.7], monitoring="close")
    hits = sample_hits(FLAT, option.barriers[0], 1.0, option.observations(None), option.live)
    assert 0.02 < covering_gap([hits]) < 0.05


@pytest.mark.parametrize("window", WINDOWS[:3])
@pytest.mark.parametrize("spot", [100.0, 111.9])
def test_greeks_agree_with_quadrature(window, spot):
    terms = CONTRACTS[0] | {"rebate": 0.0}

    def exact(move=0.0, volatility=0.25, later=0.0):
        left = [max(t - later, 0) if t else 0 for t in window]
        option = Option(**terms, maturity=1 - later, window=left)
        return quadrature(option, replace(FLAT, spot=spot + move, v=volatility**2))

    model = replace(FLAT, spot=spot, kappa=0.0)
    found = barrier_greeks(Option(**terms, maturity=1.0, window=window), model, None)
    expected = {
        "delta": (exact(0.05) - exact(-0.05)) / 0.1,
        "gamma": (exact(0.05) - 2 * exact() + exact(-0.05)) / 0.05**2,
        "vega": (exact(volatility=0.251) - exact(volatility=0.249)) / 0.002,
        "theta": (exact(later=1e-4) - exact(later=-1e-4)) / 2e-4,
    }
    if window[0] == 0 and spot > 111:  # Beside a live barrier, gamma is that of a step away.
        assert found.pop("gamma") == pytest.approx(expected.pop("gamma"), rel=0.25)
    assert found == pytest.approx(expected, rel=0.03, abs=2e-4)


@pytest.mark.parametrize("more", [{}, {"monitoring": 6}, {"window": [0.2, 0.6]}])
def test_a_late_rebate_is_a_one_touch_that_pays_at_maturity(more):
    terms = {"type": "down-and-out call", "strike": 100.0, "barrier": 90.0, **more}
    late = value(FLAT, **terms, rebate=3.0, rebate_paid="maturity")
    bare = value(FLAT, **terms)
    touch = value(FLAT, type="down one-touch", barrier=90.0, payout=3.0, paid="maturity", **more)
    assert abs(late.price - bare.price - touch.price) <= late.error + bare.error + touch.error
    assert late.price < value(FLAT, **terms, rebate=3.0).price - 0.05


def test_a_late_rebate_has_the_chance_of_a_hit_by_reflection():
    terms = {"type": "up-and-out call", "strike": 130.0, "barrier": 120.0, "rebate": 3.0}
    drift, distance = 0.04875, math.log(1.2)
    mirrored = math.exp(2 * drift * distance / 0.0625) * norm.cdf((-drift - distance) / 0.25)
    exact = 3 * math.exp(-0.1) * (norm.cdf((drift - distance) / 0.25) + mirrored)
    found = value(FLAT, **terms, rebate_paid="maturity")
    assert abs(found.price - exact) <= found.error < 1e-4
