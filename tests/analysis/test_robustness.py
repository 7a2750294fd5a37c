"""The multipliers' figures against solving again with a slightly changed case."""

import dataclasses
import functools
import math

import pytest
from samples import small

import superhedge
from superhedge.analysis.robustness import robustness

EXACT = {"tolerance": 1e-8}
ERROR = {"absolute": 0.01, "relative": 0.002}
PUTS = [(1, 100), (1, 85), (1, 78), (0.5, 85), (0.5, 78)]
CASES = {
    "super": small(model_error=ERROR, solve=EXACT),
    "sub": small(
        option={"type": "up-and-in call"}, hedge={"side": "sub", "cash": True}, solve=EXACT
    ),
    "down-gap": small(
        option={"type": "down-and-out put", "barrier": 85},
        uncertainty={"gap": 0.02},
        hedge={
            "instruments": [{"type": "put", "maturity": t, "strike": k} for t, k in PUTS],
            "cash": True,
        },
        solve=EXACT,
    ),
    "bounded": small(hedge={"bounds": [-1.5, 20]}, solve=EXACT),
}


@functools.cache
def solved(name):
    return superhedge.solve(CASES[name])


def slope(name, key, value_at, step):
    """d (side * cost), by a central difference of two solves."""
    ends = [superhedge.solve(CASES[name], overrides={key: value_at(x)}) for x in (step, -step)]
    assert [end.status for end in ends] == ["optimal"] * 2
    return solved(name).case.setting().side * (ends[0].cost - ends[1].cost) / (2 * step)


@pytest.mark.parametrize(
    ("name", "parameter", "edge"),
    [("super", "v", "low"), ("sub", "rho", "low"), ("down-gap", "v", "high")],
)
@pytest.mark.slow
def test_an_edge_costs_what_moving_it_does(name, parameter, edge):
    low, high = CASES[name]["uncertainty"][parameter]
    row = robustness(solved(name)).edges.set_index(["parameter", "edge"]).loc[parameter, edge]

    def widened(x):
        return [low - x, high] if edge == "low" else [low, high + x]

    measured = slope(name, f"uncertainty.{parameter}", widened, 0.002 * (high - low))
    assert measured > 0.01
    assert row["rate"] == pytest.approx(measured, rel=0.01)
    assert row["step_cost"] == pytest.approx(row["rate"] * (high - low) / 10)


@pytest.mark.slow
def test_the_gap_costs_what_moving_it_does():
    edges = robustness(solved("down-gap")).edges.set_index("parameter")
    measured = slope("down-gap", "uncertainty.gap", lambda x: 0.02 + x, 1e-4)
    assert measured > 0.1
    assert edges.loc["gap", "rate"] == pytest.approx(measured, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "term"), [("super", "relative"), ("sub", "absolute")])
def test_model_error_costs_what_raising_it_does(name, term):
    size = CASES[name]["model_error"][term]
    measured = slope(name, f"model_error.{term}", lambda x: size + x, 0.02 * size)
    rate = robustness(solved(name)).model_error.set_index("term").loc[term, "rate"]
    assert measured > 0.1
    assert rate == pytest.approx(measured, rel=0.01)


@pytest.mark.slow
def test_a_bound_costs_what_tightening_it_does():
    bounds = robustness(solved("bounded")).bounds
    assert set(zip(bounds["bound"], bounds["value"], strict=True)) == {("lower", -1.5)}
    measured = slope("bounded", "hedge.bounds", lambda x: [-1.5 + x, 20], 1e-3)
    assert bounds["rate"].sum() == pytest.approx(measured, rel=0.01)


def test_the_hits_multipliers_price_a_rebate():
    dips = robustness(solved("super")).scenarios
    rebated = superhedge.solve(CASES["super"], overrides={"option.rebate": 1e-3})
    measured = (rebated.cost - solved("super").cost) / 1e-3
    assert dips["multiplier"][dips["event"] == "hit"].sum() == pytest.approx(measured, rel=0.01)


def test_cuts_in_one_dip_merge_and_empty_rows_go():
    run = solved("super")
    dips = robustness(run).scenarios
    assert (dips["event"] == "hit").sum() < (run.scenarios["event"] == "hit").sum()
    assert 0 in run.columns["cuts"]["spot"]
    assert run.scenarios["spot"].min() > 100


def test_without_multipliers_it_says_so():
    run = solved("super")
    scenarios = run.columns["scenarios"] | {"multiplier": [math.nan] * len(run.scenarios)}
    costs = robustness(dataclasses.replace(run, columns=run.columns | {"scenarios": scenarios}))
    assert "no multipliers" in costs.notes[0]
    assert costs.edges.empty and costs.model_error.empty and costs.bounds.empty
    assert len(costs.scenarios) and costs.scenarios["multiplier"].isna().all()
