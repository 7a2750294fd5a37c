import csv
import itertools
import math
from dataclasses import astuple, replace

import numpy as np
import pytest
import QuantLib as ql
import reference

from superhedge.contracts.deal import Option
from superhedge.pricing.barrier import pde
from superhedge.pricing.barrier.pde import Dynamics, Grid, barrier_price, vanilla_price
from superhedge.pricing.heston import HestonPricer, Vanillas

TYPES = list(itertools.product([True, False], repeat=3))
MODEL = Dynamics(100.0, 0.05, 1.5, 0.04, 0.2, -0.5, 0.04, 0.01)


def contract(strike, barrier, maturity, is_call, is_up, knocks_in, rebate=0.0):
    words = ("down", "up")[is_up], ("out", "in")[knocks_in], ("put", "call")[is_call]
    terms = {"strike": strike, "barrier": barrier, "maturity": maturity, "rebate": rebate}
    return Option(type=" ".join(words), **{name: float(x) for name, x in terms.items()})


def quantlib(option, model, variance=None):
    """The Black-Scholes closed form at a total `variance`, or else QuantLib's Heston grid.

    QuantLib counts whole days, so this prices one year with the parameters scaled to match.
    """
    today, days, years = ql.Settings.instance().evaluationDate, ql.Actual365Fixed(), option.maturity
    spot = ql.QuoteHandle(ql.SimpleQuote(model.spot))
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x * years, days))
        for x in (model.rate, model.dividend)
    )
    if variance is None:
        scaled = [x * years for x in (model.v, model.kappa, model.theta, model.sigma)]
        process = ql.HestonProcess(rate, dividend, spot, *scaled, model.rho)
        engine = ql.FdHestonBarrierEngine(ql.HestonModel(process), 400, 100, 20)
    else:
        flat = ql.BlackConstantVol(today, ql.NullCalendar(), math.sqrt(variance), days)
        surface = ql.BlackVolTermStructureHandle(flat)
        engine = ql.AnalyticBarrierEngine(
            ql.BlackScholesMertonProcess(spot, dividend, rate, surface)
        )
    kind = ("Up" if option.direction > 0 else "Down") + ("In" if option.knocks_in else "Out")
    payoff = ql.PlainVanillaPayoff(
        ql.Option.Call if option.is_call else ql.Option.Put, option.strike
    )
    exercise = ql.EuropeanExercise(today + 365)
    priced = ql.BarrierOption(
        getattr(ql.Barrier, kind), option.barrier, option.rebate, payoff, exercise
    )
    priced.setPricingEngine(engine)
    return priced.NPV()


def european(strike, years, is_call, model):
    return reference.heston_price(is_call, strike, years, *astuple(model)[:8])


def by_symmetry(option, model):
    """Exact at any sigma if rho = 0 and r = q = 0: spot is then a Brownian motion on its own clock.

    Reflection: a claim that pays only past the barrier is worth S/D times its mirror image.
    """
    strike, barrier, years, up = (
        option.strike,
        option.barrier,
        option.maturity,
        option.direction > 0,
    )

    def vanilla(k, is_call, spot):
        return european(k, years, is_call, replace(model, spot=spot))

    def unhit_side(spot):
        step = 1e-4 * barrier * model.deviation(years)
        wider, narrower = (vanilla(barrier + s, not up, spot) for s in (step, -step))
        digital = abs(wider - narrower) / (2 * step)
        at_barrier = max((barrier - strike) * (1 if option.is_call else -1), 0)
        if option.is_call == up:
            spread = vanilla(strike, not up, spot) - vanilla(barrier, not up, spot)
            payoff = spread + at_barrier * digital if at_barrier else 0.0
        elif at_barrier:
            payoff = vanilla(barrier, not up, spot) + at_barrier * digital
        else:
            payoff = vanilla(strike, not up, spot)
        return np.array([payoff, digital])

    spot = model.spot
    out, survival = unhit_side(spot) - spot / barrier * unhit_side(barrier**2 / spot)
    if option.knocks_in:
        return vanilla(strike, option.is_call, spot) - out + option.rebate * survival
    return out + option.rebate * (1 - survival)


def random_option(rng, spot, years, deviation):
    is_call, is_up, knocks_in = TYPES[rng.integers(8)]
    deviation = min(deviation, 1.5)
    away = deviation * rng.choice([1e-4, 0.02, 0.3, 1, 2, 4, 10]) * rng.uniform(0.7, 1.3)
    strike = spot * math.exp(deviation * rng.normal())
    barrier = spot * math.exp(away if is_up else -away)
    rebate = float(rng.choice([0, 0.2 * spot * deviation]))
    return contract(strike, barrier, years, is_call, is_up, knocks_in, rebate)


def draw(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def black_scholes_case(seed):
    rng = np.random.default_rng(seed)
    spot, years, v = draw(rng, 1.1, 6e4), draw(rng, 1 / 365, 30), draw(rng, 0.03, 1) ** 2
    model = Dynamics(spot, v, 1.0, v, 0.0, 0.0, rng.uniform(-0.02, 0.1), rng.uniform(0, 0.06))
    option = random_option(rng, spot, years, math.sqrt(v * years))
    if model.rate < 0 and not option.knocks_in:
        option = option.model_copy(
            update={"rebate": 0.0}
        )  # the closed form may need a complex root
    return option, model, quantlib(option, model, v * years)


def symmetric_case(seed):
    rng = np.random.default_rng(seed)
    spot, years = draw(rng, 1.1, 6e4), draw(rng, 1 / 365, 30)
    v, kappa = draw(rng, 0.005, 0.5), draw(rng, 0.2, 10)
    v, kappa = [(0.0, kappa), (v, 0.0), (v, kappa), (v, kappa)][rng.integers(4)]
    sigma = float(rng.choice([0.01, 0.3, 1, 3]))
    model = Dynamics(spot, v, kappa, draw(rng, 0.01, 0.2), sigma, 0.0)
    option = random_option(rng, spot, years, model.deviation(years))
    return option, model, by_symmetry(option, model)


def shared_rows(name):
    with reference.shared(f"prices/{name}").open() as file:
        for row in csv.DictReader(file):
            kind, number = row["barrier_type"], lambda key, row=row: float(row[key])
            flags = row["type"] == "call", "Up" in kind, "In" in kind
            option = contract(*map(number, ["strike", "barrier", "T"]), *flags, number("rebate"))
            if "vol" in row:
                heston = [number("vol") ** 2, 1.0, number("vol") ** 2, 0.0, 0.0]
            else:
                heston = map(number, ["v0", "kappa", "theta", "sigma", "rho"])
            model = Dynamics(number("spot"), *heston, number("r"), number("q"))
            yield option, model, number("price"), number("tol")


@pytest.mark.parametrize(
    ("name", "count"), [("bs_barrier_haug.csv", 72), ("heston_barrier.csv", 6)]
)
def test_reference_prices(name, count):
    rows = list(shared_rows(name))
    assert len(rows) == count
    for option, model, price, tolerance in rows:
        assert barrier_price(option, model).price == pytest.approx(price, abs=tolerance), option


@pytest.mark.parametrize("seed", range(60))
def test_black_scholes_error_is_small_and_within_the_estimate(seed):
    option, model, exact = black_scholes_case(seed)
    found = barrier_price(option, model)
    assert found.price >= 0
    assert abs(found.price - exact) <= found.error <= 1e-4 * exact + 1e-6 * model.spot


@pytest.mark.parametrize("seed", range(8))
def test_heston_error_is_within_the_estimate(seed):
    option, model, exact = symmetric_case(seed)
    found = barrier_price(option, model)
    assert abs(found.price - exact) <= found.error <= 1e-3 * exact + 1e-5 * model.spot


@pytest.mark.parametrize(("is_call", "is_up", "knocks_in"), TYPES)
@pytest.mark.parametrize(("v", "kappa"), [(0.0, 2.0), (0.3, 40.0), (0.09, 0.0)])
def test_moving_variance_without_rates_is_a_change_of_clock(is_call, is_up, knocks_in, v, kappa):
    option = contract(102.0, 115.0 if is_up else 90.0, 1.5, is_call, is_up, knocks_in, 2.0)
    model = Dynamics(100.0, v, kappa, 0.04, 0.0, -0.5)
    exact = quantlib(option, model, reference.total_variance(1.5, v, kappa, 0.04))
    found = barrier_price(option, model)
    assert abs(found.price - exact) <= found.error < 1e-3


def test_sigma_zero_is_the_limit_of_small_sigma():
    option = contract(100.0, 125.0, 1.0, True, True, False, 1.0)
    still, moving = (barrier_price(option, replace(MODEL, v=0.15, sigma=s)) for s in (0.0, 1e-7))
    assert abs(still.price - moving.price) <= still.error + moving.error < 2e-3


@pytest.mark.parametrize(
    ("years", "changes"),
    [
        (1.0, {}),
        (1 / 365, {"v": 0.0}),
        (30.0, {"sigma": 1.0, "rate": -0.01}),
        (1.0, {"sigma": 3.0, "kappa": 0.0}),
        (1.0, {"sigma": 0.6, "rho": -1.0}),
        (1.0, {"sigma": 0.6, "rho": 1.0}),
        (2.0, {"sigma": 0.0, "v": 0.2}),
    ],
)
def test_vanilla_prices_confirm_the_fourier_pricer(years, changes):
    model = replace(MODEL, **changes)
    strike, is_call = 100 * math.exp(0.3 * model.deviation(years)), model.rho < 0
    scenario = [0, model.spot, model.v, model.kappa, model.theta, model.sigma, model.rho]
    terms = Vanillas(years, strike, is_call, model.rate, model.dividend)
    fourier = HestonPricer().prices(scenario, terms).item()
    found = vanilla_price(strike, years, is_call, model)
    assert abs(found.price - fourier) <= found.error < 2e-3 * fourier


@pytest.mark.parametrize("axis", ["spot", "variance", "time"])
@pytest.mark.parametrize("claim", ["vanilla", "barrier"])
def test_second_order_along_each_axis(claim, axis):
    option = contract(100.0, 120.0, 1.0, True, True, False)
    prices = []
    for cells in (64, 128, 256):
        grid = replace(Grid(64, 32, 32), **{axis: cells})
        if claim == "vanilla":
            prices.append(pde.vanilla_on_grid(105.0, 1.0, True, MODEL, grid))
        else:
            prices.append(pde.barrier_on_grid(option, MODEL, grid))
    first, second = np.diff(prices)
    assert math.log2(first / second) == pytest.approx(2, abs=0.25)


def test_quantlib_agrees_loosely_with_correlation_and_rates():
    option = contract(100.0, 85.0, 1.0, False, False, False, 2.0)
    assert barrier_price(option, MODEL).price == pytest.approx(quantlib(option, MODEL), rel=0.01)


@pytest.mark.parametrize(("barrier", "hit"), [(103.0, True), (110.0, False)])
@pytest.mark.parametrize("v", [0.0, 1e-7])
def test_without_variance_spot_follows_its_forward(barrier, hit, v):
    model = Dynamics(100.0, v, 0.0, 0.04, 0.0, 0.0, 0.05)
    call = 100 - 95 * math.exp(-0.05)
    values = [2 * 100 / barrier, call] if hit else [call, 2 * math.exp(-0.05)]
    for knocks_in, exact in zip([False, True], values, strict=True):
        found = barrier_price(contract(95.0, barrier, 1.0, True, True, knocks_in, 2.0), model)
        assert abs(found.price - exact) <= found.error < 1e-3


def test_a_strike_beyond_the_barrier_needs_no_grid():
    option = contract(130.0, 120.0, 1.0, True, True, False)
    assert barrier_price(option, MODEL).price == 0
    knock_in = barrier_price(option.model_copy(update={"type": "up-and-in call"}), MODEL)
    assert knock_in.price == pytest.approx(european(130.0, 1.0, True, MODEL), abs=1e-7)


@pytest.mark.parametrize("side", [1, -1])
def test_perfect_correlation_can_put_the_barrier_out_of_reach(side):
    model = replace(MODEL, v=0.02, sigma=0.5, rho=-side)
    option = contract(100.0, 100 * math.exp(0.13 * side), 0.5, side > 0, side > 0, False, 1.0)
    exact = european(100.0, 0.5, side > 0, model)
    assert barrier_price(option, model).price == pytest.approx(exact, abs=1e-7)
    # The grids converge slowly and unevenly here, and their error estimate must cover that.
    prices = [pde.barrier_on_grid(option, model, Grid(8 * n, 3 * n, 3 * n)) for n in (16, 32, 64)]
    price, error = pde._extrapolate(*prices)
    assert abs(price - exact) <= error


def test_a_jump_too_sharp_for_the_grid_shows_in_the_error():
    # The forward ends one deviation short of the barrier, after travelling 5,000 of them.
    model = Dynamics(100.0, 1e-10, 0.0, 0.0, 0.0, 0.0, 0.05)
    option = contract(100.0, 100 * math.exp(0.05 + 1e-5), 1.0, True, True, False)
    exact = (100 - 100 * math.exp(-0.05)) * (1 + math.erf(0.5**0.5)) / 2
    found = barrier_price(option, model)
    assert abs(found.price - exact) <= found.error
