"""Paths against Fourier prices, closed forms and a published barrier price."""

import math

import numpy as np
import pytest
import reference
from scipy.special import ndtr

from superhedge.contracts.claims import Barrier
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def run(model, barrier, steps, paths=40_000, spot=100.0, maturity=1.0, seed=1):
    barriers = [Barrier(barrier, 1 if barrier > spot else -1)] * (barrier < math.inf)
    return run_to_barrier(model, barriers, time_grid(np.array([maturity]), steps), paths, seed)


def agrees(sample, truth):
    return abs(sample.mean() - truth) <= 4 * sample.std() / math.sqrt(len(sample)) + 1e-9


@pytest.mark.parametrize(
    "heston",
    [
        pytest.param((0.04, 1.5, 0.04, 0.2, -0.5), id="mild"),
        pytest.param((0.04, 0.5, 0.04, 1.0, -0.9), id="Feller violated"),
        pytest.param((0.09, 2.0, 0.01, 0.0, -1.0), id="sigma 0"),
        pytest.param((0.09, 2.0, 0.01, 1e-9, 0.7), id="sigma tiny"),
        pytest.param((0.04, 0.0, 0.04, 0.4, 0.3), id="kappa 0"),
        pytest.param((0.0, 2.0, 0.06, 0.5, -0.5), id="v 0"),
        pytest.param((0.04, 1.0, 0.04, 0.3, 1.0), id="rho 1"),
        pytest.param((0.04, 1.0, 0.04, 0.3, -1.0), id="rho -1"),
        pytest.param((0.2, 300.0, 0.04, 2.0, -0.8), id="kappa faster than a step"),
        pytest.param((0.0, 0.0, 0.0, 0.5, -0.5), id="no variance"),
    ],
)
def test_vanillas_match_fourier_prices(heston):
    stops = run(Dynamics(100.0, *heston, rate=0.03), math.inf, steps=25)
    assert not stops.hit.any()
    assert agrees(stops.spot, 100 * math.exp(0.03))
    for strike in (85, 100, 115):
        truth = reference.heston_price(False, strike, 1.0, 100, *heston, 0.0, -0.03)
        assert agrees(np.maximum(strike - stops.spot, 0), truth)


@pytest.mark.parametrize("barrier", [85.0, 120.0])
@pytest.mark.parametrize("steps", [1, 3])
def test_hit_times_have_the_black_scholes_law_at_any_step(barrier, steps):
    stops = run(
        Dynamics(100.0, 0.09, 1.0, 0.09, 0.0, -0.5, rate=0.1), barrier, steps, paths=200_000
    )
    distance = abs(math.log(barrier / 100))
    drift = math.copysign(0.1 - 0.09 / 2, barrier - 100)
    for t in (0.1, 0.3, 0.5, 0.8, 1.0):
        deviation = 0.3 * math.sqrt(t)
        mirrored = math.exp(2 * drift * distance / 0.09) * ndtr((-distance - drift * t) / deviation)
        assert agrees(
            stops.hit & (stops.time <= t), ndtr((drift * t - distance) / deviation) + mirrored
        )
    assert (stops.v == 0.09).all()


def test_crossings_are_unbiased_at_few_steps_under_a_steep_skew():
    # QuantLib's testFdmHestonBarrier has 9.1530. A plain Brownian bridge gives about 9.0 here.
    stops = run(
        Dynamics(100.0, 0.04, 2.5, 0.04, 0.66, -0.8, rate=0.05), 135.0, steps=16, paths=200_000
    )
    assert agrees(math.exp(-0.05) * np.maximum(stops.spot - 100, 0) * ~stops.hit, 9.153)


def test_the_variance_at_a_hit_moves_with_the_spot():
    # With kappa = 0 the variance is a martingale, so its mean at any stopping time is today's.
    stops = run(Dynamics(100.0, 0.09, 0.0, 0.0, 0.2, -0.9, rate=0.0), 105.0, steps=4, paths=100_000)
    assert agrees(stops.v, 0.09)


def test_without_variance_the_forward_hits_on_time():
    stops = run(Dynamics(100.0, 0, 0, 0, 0, 0, rate=0.1), 105.0, steps=3, paths=10)
    assert stops.time == pytest.approx(math.log(1.05) / 0.1)


def test_the_grid_holds_every_date_exactly():
    dates = np.array([0.1, 1e-7, 1 / 3, 0.7, 0.7])
    grid = time_grid(dates, 10)
    assert {0.0, *dates} <= set(grid)
    assert 0 < np.diff(grid).min() <= np.diff(grid).max() <= 0.07 + 1e-12


def test_the_seed_decides_the_paths():
    model = Dynamics(100.0, 0.04, 1.5, 0.04, 0.2, -0.5, rate=0.03)
    first, again, other = (run(model, 110.0, 5, paths=100, seed=seed) for seed in (1, 1, 2))
    assert (first.time == again.time).all()
    assert (first.time != other.time).any()
