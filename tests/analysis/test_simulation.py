"""Simulated hedges: the promise, outside prices, honest errors, and the command."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import reference
import samples

import superhedge
from superhedge import InputError, simulate

ROBUST, HOLDS = samples.path("robust"), samples.HEDGES / "robust-holds.csv"
QUICK = {"paths": 2000, "steps": 12}
TYPES = list(itertools.product(("up", "down"), ("in", "out"), ("call", "put")))


def holding(case, weights):
    rows = [{"type": "call"} | row for row in case["hedge"]["instruments"]]
    return pd.DataFrame(rows).assign(weight=weights)


def near(row, name, truth):
    return abs(row[name] - truth) <= 4 * row[f"{name}_error"]


@pytest.fixture(scope="module")
def robust():
    return simulate(ROBUST, HOLDS, paths=100_000, steps=24)


def test_the_option_has_its_pde_value(robust):
    assert near(vars(robust), "option_value", 43.62)
    assert robust.option_value_error < 0.4


def test_under_todays_parameters_each_portfolio_earns_back_its_cost(robust):
    for _, row in robust.summary.iterrows():
        assert near(row, "mean_pnl", 0)
        assert row.mean_pnl == pytest.approx(row.mean_surplus - row.cost + robust.option_value)
    assert robust.summary.cost["hedge"] == pytest.approx(58.4031, abs=1e-3)


def test_the_hedge_holds_where_the_calendar_hedge_does_not(robust):
    assert robust.paths.inside.all()
    assert robust.paths.hedge.min() >= -1e-6 * 2750
    assert robust.summary.shortfall_probability["hedge"] == 0
    assert robust.summary.shortfall_probability["calendar"] > 0.03
    assert robust.warnings == []


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"option": {"rebate": 2.0}, "hedge": {"cash": True}},
        {"option": {"type": "up-and-in call", "rebate": 1.0}, "hedge": {"cash": True}},
        {"hedge": {"side": "sub", "cash": True}},
    ],
)
def test_no_shortfall_on_paths_inside_the_set(tables):
    case = samples.small(**tables)
    found = simulate(case, superhedge.solve(case), heston={"rho": -0.42}, paths=8000, steps=20)
    paths = found.paths
    assert paths.hedge[paths.inside].min() >= -1e-6 * 100
    assert (paths.inside == (~paths.hit | paths.v.between(0.01, 0.1))).all()
    assert 0 < found.outside_share == pytest.approx(1 - paths.inside[paths.hit].mean())
    assert "have v outside the uncertainty set" in found.warnings[0]


def test_other_parameters_change_the_paths_but_not_what_was_bought(robust):
    found = simulate(ROBUST, HOLDS, heston={"sigma": 1.0, "rho": 0.5, "theta": 0.2}, **QUICK)
    assert found.summary.cost.equals(robust.summary.cost)
    assert found.calendar.equals(robust.calendar)
    assert found.heston == {"v": 0.04, "kappa": 1.5, "theta": 0.2, "sigma": 1.0, "rho": 0.5}
    assert found.outside_share == 1
    held = pd.read_csv(HOLDS)
    for path in found.paths[found.paths.hit].head(3).itertuples():
        world = (3300, path.v, 1.5, 0.2, 1.0, 0.5, 0.055, 0.025)
        value = sum(
            row.weight * reference.heston_price(True, row.strike, row.maturity - path.time, *world)
            for row in held.itertuples()
        )
        assert path.hedge == pytest.approx(math.exp(-0.055 * path.time) * value, abs=1e-4)


def test_a_portfolio_that_is_no_hedge_is_called_out():
    case = samples.small()
    found = simulate(case, holding(case, 0.0), **QUICK)
    assert found.paths.hedge.equals(0.0 - found.paths.owed)
    assert "so it does not hold" in found.warnings[-1]


def test_steps_too_long_for_the_variance_are_called_out():
    found = simulate(ROBUST, HOLDS, heston={"kappa": 100}, **QUICK)
    assert "moves too fast for 12 steps" in found.warnings[-1]


def black_scholes(direction, knock, kind, barrier):
    today = ql.Settings.instance().evaluationDate
    days = ql.Actual365Fixed()
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.08, 0.03)
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    option = ql.BarrierOption(
        getattr(ql.Barrier, direction.title() + knock.title()),
        barrier,
        3.0,
        ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), 100),
        ql.EuropeanExercise(today + 365),
    )
    process = ql.BlackScholesMertonProcess(spot, dividend, rate, volatility)
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


@pytest.mark.parametrize(("direction", "knock", "kind"), TYPES)
def test_every_type_matches_its_closed_form_in_two_steps(direction, knock, kind):
    barrier, early = (120.0, "call") if direction == "up" else (85.0, "put")
    option = {"type": f"{direction} {knock} {kind}", "barrier": barrier, "rebate": 3.0}
    case = samples.small(
        option=option,
        market={"rate": 0.08, "dividend": 0.03},
        heston={"v": 0.0625, "theta": 0.0625, "sigma": 0.0},
        hedge={"instruments": [{"type": early, "maturity": 0.3, "strike": barrier}]},
    )
    found = simulate(case, holding(case, 1.0), paths=30_000, steps=1)
    assert found.steps == 2
    assert near(vars(found), "option_value", black_scholes(direction, knock, kind, barrier))
    # The hedge has a value exactly on the hits before its expiry, and they repay its cost.
    paths = found.paths
    assert ((paths.hedge + paths.owed > 0) == (paths.hit & (paths.time < 0.3))).all()
    assert all(near(row, "mean_pnl", 0) for _, row in found.summary.iterrows())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("spot", "maturity", "heston"),
    [
        (1e-4, 1e-3, {}),
        (1e7, 20.0, {}),
        (100.0, 1.0, {"v": 0.0, "rho": 1.0}),
        (100.0, 1.0, {"kappa": 0.0, "rho": -1.0, "sigma": 0.1}),
        (100.0, 1.0, {"sigma": 1.5}),
    ],
)
def test_edges_of_scale_and_parameters(spot, maturity, heston):
    case = samples.small(spot, maturity, heston=heston)
    found = simulate(case, holding(case, [1, -2, 1, 0.5, 0]), paths=3000)
    assert np.isfinite(found.summary.to_numpy()).all()
    assert all(near(row, "mean_pnl", 0) for _, row in found.summary.iterrows())


@pytest.mark.slow
def test_standard_errors_match_the_scatter_between_seeds():
    case = samples.small(heston={"sigma": 0.0})
    loaded, hedge = superhedge.load_case(case), holding(case, [0.5, -2, 1, 0.5, 0])
    runs = pd.DataFrame(
        simulate(loaded, hedge, paths=2000, steps=1, seed=seed).summary.loc["hedge"]
        for seed in range(80)
    )
    for error in runs.filter(like="_error"):
        scatter = runs[error.removesuffix("_error")].std()
        assert math.sqrt((runs[error] ** 2).mean()) == pytest.approx(scatter, rel=0.3), error


def test_quotes_price_the_hedge_and_the_model_the_calendar():
    rows = [{"maturity": 1.0, "strike": 100.0, "bid": 9.0, "ask": 11.0}]
    case = samples.small(hedge={"instruments": rows})
    found = simulate(case, holding(case, 1.0), calendar_dates=3, **QUICK)
    assert found.summary.cost.tolist() == pytest.approx([11.0, found.calendar.cost.sum()])
    assert found.calendar.maturity.tolist() == pytest.approx([1, 1, 2 / 3, 1 / 3])
    assert any("priced by the model" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"paths": 10**9}, "paths must lie between 100 and 2,000,000"),
        ({"paths": 1e4}, "paths must be a whole number"),
        ({"steps": 0}, "steps must lie between 1 and"),
        ({"paths": 10**6, "steps": 10**4}, "use at most 200,000 paths"),
        ({"seed": -1}, "seed must lie between 0 and"),
        ({"calendar_dates": 101}, "calendar dates must lie between 1 and 100"),
        ({"heston": {"sigm": 0.3}}, "heston.sigm: unknown key; did you mean `sigma`"),
        ({"heston": {"rho": -2}}, "heston.rho: rho must lie between -1 and 1"),
        ({"heston": {"v": math.nan}}, "heston.v: must be a finite number"),
        ({"heston": [0.04]}, "heston must map names to numbers"),
    ],
)
def test_bad_choices(choices, message):
    with pytest.raises(InputError, match=message):
        simulate(ROBUST, HOLDS, **choices)


def test_the_command(cli):
    flags = ("--paths", 2000, "--steps", 12, "--seed", 3, "--heston", "v=0.09")
    found = simulate(ROBUST, HOLDS, heston={"v": 0.09}, seed=3, **QUICK)
    data = cli("simulate", ROBUST, HOLDS, *flags, "--json").json
    assert data["summary"] == found.summary.to_dict("index")
    assert (data["paths"], data["option_value"]) == (2000, found.option_value)
    shown = cli("simulate", ROBUST, HOLDS, *flags)
    assert shown.code == 0
    assert f"{found.option_value:.2f} +/- {found.option_value_error:.2f}" in shown.out
    refused = cli("simulate", ROBUST, HOLDS, "--heston", "v")
    assert (refused.code, refused.out) == (2, "")
    assert "--heston v: write key=number" in refused.err
