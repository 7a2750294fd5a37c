"""All eight types, through the one formulation."""

import audit
import pytest
import samples

import superhedge


@pytest.mark.parametrize("kind", samples.TYPES)
@pytest.mark.slow
def test_the_fair_value_lies_between_hedges_that_hold(kind):
    gap = 0.02 * (samples.TYPES.index(kind) % 3 == 0)
    results = [
        superhedge.solve(samples.of_type(kind, hedge={"side": side}, uncertainty={"gap": gap}))
        for side in ("sub", "super")
    ]
    assert [result.status for result in results] == ["optimal"] * 2
    fair = superhedge.price(results[0].case)
    assert results[0].cost <= fair.price + fair.error
    assert results[1].cost >= fair.price - fair.error
    for result in results:
        assert audit.audit(result, samples=15, bands=3) >= -2e-6 * 100


@pytest.mark.parametrize("kind", ["up-and-in put", "down-and-in call"])
def test_a_knock_in_is_the_vanilla_less_a_knock_out(kind):
    """So without rebate or binding bounds, its super-hedge is the vanilla less the sub-hedge."""
    case = samples.of_type(kind, option={"rebate": 0}, model_error={"absolute": 0})
    knock_in = superhedge.solve(case)
    other = {"option.type": kind.replace("-in", "-out"), "hedge.side": "sub"}
    vanilla = knock_in.hedge.price.iloc[-2]
    assert knock_in.cost == pytest.approx(
        vanilla - superhedge.solve(case, overrides=other).cost, abs=3e-4
    )


@pytest.mark.parametrize("kind", samples.TYPES)
@pytest.mark.slow
def test_verify_finds_the_shortfall_of_a_spoilt_hedge(kind):
    case = samples.of_type(kind, seed=1)
    held = superhedge.load_case(case).instruments
    weights = [0.8, 0.5, -2, 1, 0.5, 1.1, 3][-len(held) :]
    hedge = {"type": held.type, "maturity": held.maturity, "strike": held.strike, "weight": weights}
    rows = list(zip(*hedge.values(), strict=True))
    found = superhedge.verify(case, hedge, effort=1)
    truth = audit.worst_slack(superhedge.load_case(case).tables, rows, samples=15, bands=3)
    assert found.worst_slack == pytest.approx(truth, abs=1e-4)
