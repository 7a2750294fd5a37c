"""Barriers that count only at given times, against methods that share nothing with the PDE."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from superhedge.contracts.deal import Option
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.monte_carlo import fair_value
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

FRIDAY = datetime.date(2024, 1, 5)
FLAT = Dynamics(100.0, 0.09, 1.0, 0.09, 0.0, 0.0, rate=0.1, dividend=0.02)
HESTON = Dynamics(100.0, 0.04, 1.5, 0.05, 0.6, -0.7, rate=0.04, dividend=0.01)
CONTRACTS = [
    {"type": "up-and-out call", "strike": 97.0, "barrier": 112.0, "rebate": 2.0},
    {"type": "down-and-in call", "strike": 101.0, "barrier": 93.0, "rebate": 1.0},
    {"type": "down-and-out put", "strike": 104.0, "barrier": 88.0},
    {"type": "up-and-in put", "strike": 100.0, "barrier": 105.0},
    {"type": "double-out call", "strike": 95.0, "barrier": [85.0, 115.0], "rebate": 1.0},
    {"type": "double no-touch", "payout": 10.0, "barrier": [90.0, 110.0]},
    {"type": "up one-touch", "payout": 10.0, "barrier": 108.0},
    {"type": "down one-touch", "payout": 10.0, "barrier": 92.0, "paid": "maturity"},
    {"type": "up-and-out call", "strike": 90.0, "barrier": 99.0},  # Spot is past it today.
]


def value(option, model, today=FRIDAY):
    return fair_value(option, model, option.observations(today))


def black(claim, forward, deviation):
    if not claim.vanillas:
        return claim.bond
    sign, d = 2 * claim.is_call - 1, math.log(forward / claim.strike) / deviation + deviation / 2
    paid = forward * norm.cdf(sign * d) - claim.strike * norm.cdf(sign * (d - deviation))
    return claim.bond + sign * paid


def quadrature(option, model):
    """Under Black-Scholes, the density of the unhit paths goes from observation to observation."""
    times, carry, years = option.observations(FRIDAY), model.carry, option.maturity
    starts, total = np.append(0, times[:-1]), math.sqrt(model.v * years)
    reach = 8 * total + total**2 + abs(carry.drift(0, times)).max()
    low, high = np.log(np.maximum(option.corridor, 1e-300) / model.spot).clip(-reach, reach)
    cells = math.ceil((high - low) / math.sqrt(model.v * (times - starts).min()) / 3)
    kinks = np.log(np.array(option.strikes) / model.spot).clip(low, high)
    edges = np.union1d(np.linspace(low, high, cells + 1), kinks)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    y, w = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    x, mass, price, kernels = np.zeros(1), np.ones(1), 0.0, {}
    for start, end in zip(starts, times, strict=True):
        variance, drift = model.v * (end - start), carry.drift(start, end)
        if (key := (len(x), round(variance, 14), round(drift, 14))) not in kernels:
            kernels[key] = norm.pdf(y[:, None] - x, drift - variance / 2, math.sqrt(variance))
        left = w * (kernels[key] @ mass)
        price += option.if_hit.cash * carry.discount(0, end) * (mass.sum() - left.sum())
        x, mass = y, left
    spots, forward = model.spot * np.exp(x), model.spot * math.exp(carry.drift(0, years))
    due = mass @ (option.if_unhit.payoff(spots) - option.if_hit.payoff(spots))
    return price + carry.discount(0, years) * (due + black(option.if_hit, forward, total))


@pytest.mark.parametrize("monitoring", [1, 6, "close"])
@pytest.mark.parametrize("terms", CONTRACTS)
def test_black_scholes_agrees_with_quadrature(terms, monitoring):
    option = Option(**terms, maturity=0.2, monitoring=monitoring)
    found = value(option, FLAT)
    assert abs(found.price - quadrature(option, FLAT)) <= found.error < 1e-3


@pytest.mark.parametrize("terms", CONTRACTS[:3])
def test_dividends_on_and_between_observations_and_curves(terms):
    drops, rate = ((0.1, 0.02), (0.25, 0.03), (0.5, 0.01)), [[0.2, 0.01], [0.4, 0.06]]
    model = replace(FLAT, drops=drops, rate=rate)
    option = Option(**terms, maturity=0.5, monitoring=4)
    found = value(option, model)
    assert abs(found.price - quadrature(option, model)) <= found.error < 1e-3


def test_one_observation_under_heston_is_a_call_spread_less_digitals():
    option = Option(type="up-and-out call", strike=95.0, barrier=115.0, maturity=1.0, monitoring=1)

    def call(strike):  # A knock-in that is already hit has the Fourier price.
        return fair_value(
            Option(type="up-and-in call", strike=strike, barrier=1.0, maturity=1.0), HESTON
        ).price

    exact = call(95.0) - call(115.0) - 20 * (call(114.99) - call(115.01)) / 0.02
    found = value(option, HESTON)
    assert abs(found.price - exact) <= found.error < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("terms", [CONTRACTS[k] for k in (0, 1, 5, 8)])
def test_heston_agrees_with_paths(terms):
    option = Option(**terms, maturity=0.1, monitoring="close")
    found = value(option, HESTON)
    paths = value(option, replace(HESTON, intensity=1e-12))
    assert abs(found.price - paths.price) <= found.error + 1.5 * paths.error


@pytest.mark.parametrize(("kind", "barrier"), [("down-and-out call", 90), ("up-and-out put", 112)])
def test_the_correction_of_broadie_glasserman_and_kou(kind, barrier):
    option = Option(type=kind, strike=100.0, barrier=barrier, maturity=0.2, monitoring=50)
    moved = barrier * math.exp(option.direction * 0.5826 * math.sqrt(FLAT.v * 0.2 / 50))
    plain, corrected = (
        fair_value(option.model_copy(update={"barrier": x}), FLAT).price for x in (barrier, moved)
    )
    assert abs(value(option, FLAT, None).price - corrected) < 0.01 * abs(plain - corrected)


def test_without_noise_the_rebate_is_paid_at_the_next_observation():
    model = Dynamics(100.0, 0.0, 1.0, 0.0, 0.0, 0.0, rate=0.1)
    option = Option(type="up one-touch", payout=1.0, barrier=103.0, maturity=1.0, monitoring=4)
    assert value(option, model, None).price == pytest.approx(math.exp(-0.05))


def test_paths_stop_only_at_observations():
    option = Option(**CONTRACTS[5], maturity=30 / 365, monitoring="close")
    times = option.observations(FRIDAY)
    assert (365 * times).round().tolist()[:7] == [3, 4, 5, 6, 7, 10, 11]
    grid = time_grid(times[-1:], 100)
    stops = run_to_barrier(FLAT, option.barriers, grid, 5000, 0, times)
    assert set(stops.time) == set(times)
    assert (option.is_hit(stops.spot) == stops.hit).all()
