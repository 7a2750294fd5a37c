"""Bates's prices against QuantLib and Merton's closed form, and derivatives against differences."""

import math

import numpy as np
import pytest
import reference

from superhedge.errors import InputError
from superhedge.pricing import BatesPricer, Vanillas

PRICER = BatesPricer(threads=1)
STRIKES = np.array([70, 95, 100, 110, 150.0])
OPTIONS = Vanillas(np.ones(5), STRIKES, STRIKES >= 100, 0.05, 0.02)


def scenarios(seed, count):
    """Every other one has jumps of nearly one size, which are priced by their count."""
    low = [0, 90, 0.01, 0.5, 0.02, 0.1, -0.9, 0.05, -0.3, 0.05]
    high = [0.8, 110, 0.3, 4, 0.2, 1, 0.3, 3, 0.1, 0.4]
    rows = np.random.default_rng(seed).uniform(low, high, (count, 10))
    rows[:, 0] = np.round(rows[:, 0] * 365) / 365
    rows[::2, 9] /= 20
    return rows


def test_against_quantlib():
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))
        for x in (0.05, 0.02)
    ]
    rows = scenarios(0, 20)
    for (t, spot, *state), ours in zip(rows.tolist(), PRICER.prices(rows, OPTIONS), strict=True):
        process = ql.BatesProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), *state)
        engine = ql.BatesEngine(ql.BatesModel(process), 1e-12, 1_000_000)
        for strike, price in zip(STRIKES.tolist(), ours, strict=True):
            payoff = ql.PlainVanillaPayoff(
                ql.Option.Call if strike >= 100 else ql.Option.Put, strike
            )
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * (1 - t))))
            option.setPricingEngine(engine)
            assert price == pytest.approx(option.NPV(), abs=1e-7)


@pytest.mark.parametrize("v", [0.0, 1e-4, 0.04])
@pytest.mark.parametrize("tau", [1e-5, 0.01, 5])
@pytest.mark.parametrize("jumps", [(0.5, -0.1, 0.1), (4, -0.3, 0.0), (2, 0.2, 0.5)])
def test_against_merton(v, tau, jumps):
    intensity, mean, deviation = jumps
    gain, expected = math.expm1(mean + deviation**2 / 2), intensity * tau
    ours = PRICER.prices(
        [[0, 100, v, 1, v, 0, 0, *jumps]], Vanillas([tau] * 5, STRIKES, True, 0, 0)
    )
    for strike, price in zip(STRIKES, ours[0], strict=True):
        terms = (
            math.exp(-expected)
            * expected**n
            / math.factorial(n)
            * reference.black_call(
                100 * (1 + gain) ** n * math.exp(-expected * gain),
                strike,
                v * tau + n * deviation**2,
            )
            for n in range(120)
        )
        assert price == pytest.approx(sum(terms), abs=1e-7)


def test_derivatives_against_differences():
    rows = scenarios(1, 12)
    _, slopes = PRICER.derivatives(rows, OPTIONS)
    for k, step in enumerate(1e-5 * np.eye(10)):
        rise = PRICER.prices(rows + step, OPTIONS) - PRICER.prices(rows - step, OPTIONS)
        assert slopes[..., k] == pytest.approx(rise / 2e-5, rel=1e-5, abs=1e-4)


def test_a_negative_intensity_is_refused():
    with pytest.raises(InputError, match="intensity from 0"):
        PRICER.prices([[0, 100, 0.04, 1, 0.04, 0.3, 0, -1, 0, 0.1]], OPTIONS)
