import dataclasses
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats

from superhedge import InputError
from superhedge.hedging import terms
from superhedge.market import black
from superhedge.market.calibration import heston_fit, proposal
from superhedge.market.calibration.heston_fit import fit
from superhedge.market.calibration.proposal import likely_variance, propose
from superhedge.market.chain import COLUMNS, Chain

HESTON = {"v": 0.03, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.65}


def as_chain(quotes, spot=None, in_volatility=False):
    quotes = quotes.reindex(columns=COLUMNS).assign(expiry=None)
    return Chain(Path("made.csv"), None, spot, quotes, in_volatility, {}, [])


def chain_of(heston=HESTON, spot=100.0, times=(0.1, 0.3, 0.6, 1.0, 2.0)):
    rows = []
    for t in times:
        for strike in spot * np.exp(np.linspace(-0.4, 0.3, 11) * t**0.5):
            call = reference.heston_price(True, strike, t, spot, *heston.values(), 0.03, 0.01)
            put = call - spot * math.exp(-0.01 * t) + strike * math.exp(-0.03 * t)
            for kind, price in (("call", call), ("put", put)):
                rows.append((kind, t, strike, 0.99 * price, 1.01 * price))
    return as_chain(pd.DataFrame(rows, columns=["type", "maturity", "strike", "bid", "ask"]), spot)


@pytest.fixture(scope="module")
def today():
    return fit(chain_of())


def test_implied_deviation_inverts_quantlibs_prices():
    grid = np.meshgrid([0.3, 0.9, 1, 1.001, 1.2, 4], [0.002, 0.05, 0.3, 1.5, 6])
    moneyness, deviation = (x.ravel() for x in grid)
    calls = np.vectorize(reference.black_call)(1.0, moneyness, deviation**2)
    prices = calls - np.maximum(1 - moneyness, 0)
    assert black.price(moneyness, deviation) == pytest.approx(prices, abs=1e-14)
    kept = prices > 1e-9
    assert black.implied(moneyness, prices)[kept] == pytest.approx(deviation[kept], rel=1e-7)
    assert np.isnan(black.implied(np.array([0.5, 1, 2]), np.array([0.6, 0, 1]))).all()


def test_the_volatilities_gradient_agrees_with_differences(today):
    surface = heston_fit._Surface(today.quotes, np.ones(len(today.quotes)))
    point = np.array([0.05, 2, 0.04, 0.5, -0.3])
    for step, slope in zip(1e-5 * np.eye(5), surface.model(point)[2].T, strict=True):
        change = surface.model(point + step)[1] - surface.model(point - step)[1]
        assert slope == pytest.approx(change / 2e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("spot", "heston"),
    [
        (1.1, {"v": 0.008, "kappa": 1.0, "theta": 0.012, "sigma": 0.25, "rho": 0.15}),
        (60_000, {"v": 0.6, "kappa": 4.0, "theta": 0.4, "sigma": 2.0, "rho": -0.2}),
        (100, HESTON),
    ],
)
def test_known_parameters_come_back(spot, heston):
    found = fit(chain_of(heston, spot))
    assert found.market == pytest.approx({"spot": spot, "rate": 0.03, "dividend": 0.01})
    assert found.heston == pytest.approx(heston, rel=1e-5)
    assert (found.inside, found.warnings, found.on_bound) == (1, [], [])


def test_dax_reaches_the_known_error():
    table = pd.read_csv(reference.shared("prices/dax_sepp2003_surface.csv"))
    volatility = table["implied_vol"]
    quotes = table.assign(
        type="", maturity=table["days_ql"] / 365, rate=table["zero_rate_ql"], bid=volatility
    ).assign(ask=volatility)
    found = fit(as_chain(quotes, table["spot"][0], in_volatility=True), dividend=0)
    assert len(found.quotes) == len(table)
    assert found.squared_error == pytest.approx(177.2, abs=1)


def test_a_flat_surface_is_black_scholes():
    found = fit(chain_of(HESTON | {"v": 0.04, "theta": 0.04, "sigma": 0}))
    assert [found.heston[name] for name in ("v", "theta", "sigma")] == pytest.approx(
        [0.04, 0.04, 0]
    )
    assert "flat" in found.warnings[0]
    assert propose([found], 1.0).uncertainty["v"] == pytest.approx([0.02, 0.06], rel=0.01)


def test_a_single_expiry_fits_with_a_warning():
    found = fit(chain_of(times=[0.5]))
    terms.Heston(**found.heston)
    assert found.inside == 1
    assert any("single expiry" in warning for warning in found.warnings)


def test_a_parameter_on_its_bound_is_reported():
    found = fit(chain_of(HESTON | {"kappa": 80, "sigma": 3}))
    assert found.on_bound == ["kappa"] and "kappa = 50 is on a bound" in found.warnings[0]


def test_every_quote_is_fitted_or_counted():
    chain = chain_of(times=(0.01, 0.1, 0.3, 0.6, 1.0))
    quotes = chain.quotes
    puts = quotes.index[(quotes["type"] == "put") & (quotes["maturity"] == 0.3)]
    quotes.loc[puts[0], "bid"] = 0
    quotes.loc[puts[4], ["bid", "ask"]] *= 3
    found = fit(chain, horizon=0.5)
    assert found.left_out == {
        "no bid": 1,
        "in the money": 55,
        "beyond the horizon": 11,
        "under a week to expiry": 11,
        "far from the neighbouring strikes": 1,
    }
    assert len(found.quotes) + sum(found.left_out.values()) == len(quotes)
    assert found.heston == pytest.approx(HESTON, rel=1e-4)


def test_a_chain_without_bids_is_refused():
    chain = chain_of(times=[0.5])
    chain.quotes["bid"] = 0.0
    with pytest.raises(InputError, match=r"made\.csv.*no bid: 22"):
        fit(chain, rate=0.03, dividend=0.01)


@pytest.mark.parametrize("sigma", [0.002, 0.1, 0.6, 3.0])
def test_likely_variance_is_the_quantile_of_the_exact_law(sigma):
    # With v = theta, the upper quantile is highest at the horizon.
    scale = sigma**2 * (1 - math.exp(-0.5)) / 4
    law = stats.ncx2(4 * 0.04 / sigma**2, 0.04 * math.exp(-0.5) / scale, scale=scale)
    low, high = likely_variance({"v": 0.04, "kappa": 1, "theta": 0.04, "sigma": sigma}, 0.5)
    assert (low, high) == pytest.approx(law.ppf([0.001, 0.999]), abs=1e-5)


def test_ranges_hold_every_day_and_stay_valid(today):
    earlier = dataclasses.replace(today, heston=HESTON | {"kappa": 2.5, "sigma": 0.4})
    found = propose([earlier, today], 1.0, {"rho": 0.8, "v": 0.01})
    box = found.uncertainty
    assert box["kappa"] == pytest.approx([1.5, 2.5], abs=0.011)
    assert box["rho"] == pytest.approx([-1, -0.13], abs=0.0011)
    assert box["v"][0] == 0 and box["v"][1] >= likely_variance(HESTON, 1.0)[1]
    assert all(box[name][0] <= x <= box[name][1] for name, x in today.heston.items())
    assert "as stated" in found.notes["rho"] and proposal.LIMITS == terms.LIMITS
    assert "assumption" in propose([today], 1.0).notes["kappa"]


def test_model_error_covers_the_residuals():
    chain = chain_of()
    noise = 1 + 0.01 * np.random.default_rng(0).normal(size=(len(chain.quotes), 1))
    chain.quotes[["bid", "ask"]] *= noise
    found = fit(chain)
    error, quotes = propose([found], 1.0).model_error, found.quotes
    miss = abs(quotes["model"] - (quotes["bid"] + quotes["ask"]) / 2)
    assert 0.9 <= (miss <= error["absolute"] + error["relative"] * quotes["model"]).mean() < 0.96
    assert 0.008 < error["relative"] < 0.025  # nine in ten of the noise are below 1.6%


@pytest.mark.parametrize("widths", [{"vol": 0.1}, {"sigma": -0.1}, {"sigma": 30}])
def test_bad_widths(today, widths):
    with pytest.raises(InputError, match="width of"):
        propose([today], 1.0, widths)
