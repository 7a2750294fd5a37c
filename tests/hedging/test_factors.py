"""Model error with factors, against a separate statement of E and against QuantLib's vega."""

import math

import numpy as np
import pytest
import QuantLib as ql
import samples

import superhedge
from superhedge.exchange.problem.ellipsoid import differences

SIZES = {"own": 0.002, "level": 0.006, "skew": 0.004, "curvature": 0.003, "volatility": 0.2}


def vega(spot, strike, years):
    """Black's, at the forward that puts the strike z deviations from spot in d1."""
    deviation, payoff = 0.2 * years**0.5, ql.PlainVanillaPayoff(ql.Option.Call, strike)
    shift = math.exp(-(deviation**2) / 2)
    return ql.BlackCalculator(payoff, spot * shift, deviation).vega(years) / shift


def stated_apart(t, p, options):
    matrix = np.zeros((len(options), len(options) + 3))
    for i, (maturity, strike) in enumerate(zip(options.maturity, options.strike, strict=True)):
        if t < maturity:
            z = math.log(strike / p["spot"]) / (0.2 * math.sqrt(maturity - t))
            matrix[i, [i, -3, -2, -1]] = 0.002, 0.006, 0.004 * z, 0.003 * (z * z - 1) / 2**0.5
            matrix[i] *= vega(p["spot"], strike, maturity - t)
    return matrix


def quoted(wings=(), **error):
    """Quotes 0.1 around the model's price less 2%, and far calls that bid well above it."""
    case = samples.small(uncertainty={"gap": 0.01}, model_error={"absolute": 0.0, **error})
    rows = case["hedge"]["instruments"]
    for row, price in zip(rows, superhedge.load_case(case).setting().model_prices, strict=True):
        row |= {"bid": 0.98 * price - 0.01, "ask": 0.98 * price + 0.01}
    rows += [{"maturity": 0.5, "strike": k, "bid": 0.02, "ask": 0.03} for k in wings]
    return case


def test_the_margin_is_that_of_the_stated_matrix():
    ours = superhedge.load_case(samples.small(model_error={"absolute": 0.0, **SIZES}))
    theirs = samples.small(model_error={"absolute": 0.0, "function": stated_apart})
    random = np.random.default_rng(0)
    points = ours.setting().today + random.uniform(0, 1, (40, 7)) * [1, 25, 0, 0, 0, 0, 0]
    weights = random.normal(size=5)
    slack = [
        x.setting().problem().slack(points, weights) for x in (ours, superhedge.load_case(theirs))
    ]
    assert slack[0] == pytest.approx(slack[1], abs=1e-10)


def test_slopes_are_those_of_the_slack():
    case = quoted([150], misfit=1.0, absolute=0.01, relative=0.01, **SIZES)
    setting, random = superhedge.load_case(case).setting(), np.random.default_rng(1)
    points = setting.today + random.uniform(0.1, 0.9, (20, 7)) * [1, 25, 0, 0, 0, 0, 0]
    problem, weights = setting.problem(), random.normal(size=6)
    rough = differences(lambda at: problem.slack(at, weights), points, points - 1, points + 1)
    assert problem.slack_and_slopes(points, weights)[1] == pytest.approx(rough, rel=1e-4, abs=1e-5)


def test_no_live_option_has_less_error_than_its_quote_shows():
    setting = superhedge.load_case(quoted([150], misfit=1.0)).setting()
    held = setting.instruments
    miss = abs((held.bid + held.ask) / 2 - setting.model_prices)
    for t in (0.0, 0.5, 0.99):
        point, error = np.array([[t, 120, 0.04, 2, 0.04, 0.4, -0.5]]), setting.ellipsoid()
        rows, columns = error.pattern()
        values = error.entries(point, 0 * rows[None], rows, columns)[0]
        sizes, alive = np.bincount(rows, values**2, len(held)) ** 0.5, held.maturity >= t
        assert (sizes[alive] >= miss[alive]).all() and not sizes[~alive].any()


def test_wings_that_the_model_calls_worthless_are_not_sold_off():
    wings = range(170, 210, 5)
    blind, wary = (superhedge.solve(quoted(wings, misfit=x, **SIZES)) for x in (0.0, 1.0))
    assert blind.hedge["weight"][5:].sum() < -100
    assert wary.status == "optimal" and wary.hedge["weight"][5:].sum() > -10


@pytest.mark.slow
def test_both_masters_agree_and_the_folder_repeats_without_code(tmp_path):
    case = quoted(misfit=1.0, **SIZES)
    result = superhedge.solve(case, out=tmp_path / "run")
    again = superhedge.solve(tmp_path / "run" / "case.toml", master="lmi", violation="nlp")
    assert again.cost == pytest.approx(result.cost, abs=1e-3)
    assert superhedge.verify(case, result).holds
    rates = superhedge.robustness(result).model_error.set_index("term")["rate"]
    dearer = superhedge.solve(case, overrides={"model_error.level": 0.0066})
    assert rates["level"] * 0.0006 == pytest.approx(dearer.cost - result.cost, rel=0.2)


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        ({"level": 0.01}, "level needs `volatility`"),
        ({"level": 2, "volatility": 0.2}, "2 points is 0.02"),
        ({"misfit": 1, "correlation": 0.5}, "remove correlation"),
    ],
)
def test_bad_factors_are_refused(error, cause):
    with pytest.raises(superhedge.InputError, match=cause):
        superhedge.load_case(samples.small(model_error=error))


def test_an_early_options_miss_is_paid_for_on_the_paths_that_hit():
    """It is worthless unless hit, so its mean error at a hit is its miss over the chance of one."""
    case = quoted(misfit=1.0)
    case["hedge"]["instruments"][3] |= {"bid": 0.1, "ask": 0.11}  # a quarter of the model's price
    result = superhedge.solve(case)
    assert result.cost > superhedge.price(case).price
    setting = result.case.setting()
    point = np.array([[0.1, 120, 0.04, 2, 0.04, 0.4, -0.5]])
    common = setting.ellipsoid().exposure(point, np.zeros((1, 5)), np.arange(5), np.eye(5)[3])[0]
    paths = superhedge.simulate(case, result, paths=20_000).paths
    chance = (paths.hit & (paths.time <= 0.5)).mean()
    assert common[-1] * chance == pytest.approx(0.105 - setting.model_prices[3], rel=0.25)
