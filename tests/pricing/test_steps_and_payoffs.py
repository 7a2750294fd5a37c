"""Fair values of European barriers, stepping barriers and payoffs, against other methods."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from superhedge.contracts.deal import Option
from superhedge.pricing.barrier.greeks import barrier_greeks
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.monte_carlo import fair_value
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

FLAT = Dynamics(100.0, 0.04, 1.0, 0.04, 0.0, 0.0, rate=0.03, dividend=0.01)
HESTON = replace(FLAT, kappa=2.0, sigma=0.4, rho=-0.6)
CURVE = [[80, -5], [95, 4], [105, 4], [105, -2], [125, 6]]


def curve(s):
    return np.select([s < 95, s < 105], [4 + 0.6 * (s - 95), 4 + 0 * s], -2 + 0.4 * (s - 105))


def call(s):
    return np.maximum(s - 100, 0)


def put(s):
    return np.maximum(100 - s, 0)


def value(option, model=FLAT):
    return fair_value(option, model, option.observations(None))


def mean_of(paid):
    """Discounted, over the lognormal spot after a year."""
    z = np.linspace(-9, 9, 2_000_001)
    return math.exp(-0.03) * (paid(100 * np.exp(0.2 * z)) @ norm.pdf(z)) * (z[1] - z[0])


def unhit_mean(paid, periods, continuous=True):
    """By quadrature of the density. A period has its end, and a level that is hit from below."""
    edges = np.linspace(-1.5, 0.5, 2001)
    x, mass, start = np.zeros(1), np.ones(1), 0.0
    for end, level in periods:
        top, variance = math.log(level / 100), 0.04 * (end - start)
        cells = np.union1d(edges[edges < top], [top, min(math.log(1.05), top)])
        for _, other in periods:
            cells = np.union1d(cells, [min(math.log(other / 100), top)])
        y = (cells[1:] + cells[:-1]) / 2
        density = norm.pdf(y[:, None] - x, scale=math.sqrt(variance))
        if continuous:
            density *= -np.expm1(-2 * np.outer(top - y, (top - x).clip(0)) / variance)
        x, mass, start = y, np.diff(cells) * (density @ mass), end
    return math.exp(-0.03) * mass @ paid(100 * np.exp(x))


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ({"type": "down-in put", "strike": 100, "barrier": 80}, lambda s: put(s) * (s <= 80)),
        (
            {"type": "up-out call", "strike": 100, "barrier": 120, "rebate": 3},
            lambda s: np.where(s < 120, call(s), 3),
        ),
        (
            {"type": "up-in put", "strike": 100, "barrier": 90, "rebate": 2},
            lambda s: np.where(s >= 90, put(s), 2),
        ),
        ({"type": "down one-touch", "payout": 5, "barrier": 105}, lambda s: 5.0 * (s <= 105)),
        (
            {"type": "double no-touch", "payout": 5, "barrier": [90, 115]},
            lambda s: 5.0 * (abs(s - 102.5) < 12.5),
        ),
        (
            {"type": "double-in payoff", "payoff": CURVE, "barrier": [90, 105]},
            lambda s: curve(s) * ((s <= 90) | (s >= 105)),
        ),
    ],
)
def test_a_european_barrier_pays_by_the_final_spot(terms, paid):
    spellings = [Option(**terms, maturity=1.0, monitoring=x) for x in ("maturity", 1, [1.0])]
    assert len({value(option) for option in spellings}) == 1
    assert value(spellings[0]).price == pytest.approx(mean_of(paid), abs=1e-4)
    spots = np.array([1, 80, 85, 90, 100, 105, 110, 115, 120, 300.0])  # with each barrier itself
    assert spellings[0].if_unhit.payoff(spots) == pytest.approx(paid(spots), abs=1e-10)


def test_a_plain_payoff_may_be_worth_less_than_nothing():
    found = value(Option(type="payoff", payoff=[[x, -y] for x, y in CURVE], maturity=1.0))
    assert found.price == pytest.approx(-mean_of(curve), abs=1e-4)
    short = value(Option(type="payoff", payoff=[[0, 0], [100, 0], [101, -1]], maturity=1.0))
    assert short.price == pytest.approx(-mean_of(call), abs=1e-6)


def test_the_greeks_of_a_plain_call_are_black_and_scholess():
    greeks = barrier_greeks(Option(type="call", strike=100, maturity=1.0), FLAT, None)
    assert greeks["delta"] == pytest.approx(math.exp(-0.01) * norm.cdf(0.2), rel=1e-3)
    assert greeks["gamma"] == pytest.approx(math.exp(-0.01) * norm.pdf(0.2) / 20, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("monitoring", ["continuous", [0.3, 0.6, 1.0]])
@pytest.mark.parametrize("levels", [(130, 120, 112), (110, 120, 130), (125, 98, 125), (120,) * 3])
@pytest.mark.parametrize(("terms", "paid"), [({"strike": 100}, call), ({"payoff": CURVE}, curve)])
def test_steps_and_payoffs_agree_with_quadrature(terms, paid, levels, monitoring):
    periods = list(zip((0.3, 0.6, 1.0), levels, strict=True))
    kind = "payoff" if "payoff" in terms else "call"
    terms = terms | {"barrier": dict(periods), "maturity": 1.0, "monitoring": monitoring}
    out, into = (value(Option(type=f"up {way} {kind}", **terms)) for way in ("out", "in"))
    exact = unhit_mean(paid, periods, monitoring == "continuous")
    assert abs(out.price - exact) < 1e-4
    assert abs(into.price - (mean_of(paid) - exact)) < 1e-4
    assert max(out.error, into.error) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"type": "down-out put", "strike": 100, "barrier": {0.25: 75, 0.5: 90}, "rebate": 1},
        {"type": "down-in payoff", "payoff": CURVE, "barrier": {0.25: 92, 0.5: 80}},
        {"type": "double-out payoff", "payoff": CURVE, "barrier": {0.3: [80, 110], 0.5: [90, 125]}},
        {"type": "up one-touch", "payout": 1, "barrier": {0.2: 125, 0.5: 108}, "monitoring": 4},
        {
            "type": "up-out call",
            "strike": 95,
            "barrier": {0.2: 125, 0.5: 108},
            "window": [0.1, 0.4],
        },
    ],
)
def test_under_heston_with_a_dividend_on_a_step_the_paths_agree(terms):
    option, model = Option(**terms, maturity=0.5), replace(HESTON, drops=((0.25, 0.03),))
    found = value(option, model)
    on_paths = value(option, replace(model, intensity=1e-12))  # Jumps call for paths.
    assert abs(found.price - on_paths.price) < found.error + 1.5 * on_paths.error < 0.04


def test_a_step_hits_the_paths_that_it_passes():
    option = Option(type="up-out call", strike=90, barrier={0.5: 400, 1: 105}, maturity=1.0)
    stops = run_to_barrier(FLAT, option.barriers, time_grid(np.ones(1), 7), 40_000, 1)
    at_the_step = stops.time == math.nextafter(0.5, 1)
    assert stops.spot[at_the_step].min() >= 105
    assert at_the_step.mean() == pytest.approx(norm.sf(math.log(1.05) / 0.02**0.5), abs=0.01)


def test_without_variance_a_step_is_a_hit_at_a_known_time():
    option = Option(type="up one-touch", payout=1, barrier={0.5: 120, 1: 99}, maturity=1.0)
    assert value(option, replace(FLAT, v=0, theta=0)).price == pytest.approx(math.exp(-0.015))
