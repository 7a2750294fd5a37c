"""Costs from a separate implementation, and hedges under a separate search."""

import itertools

import audit
import pandas as pd
import pytest
import samples

import superhedge


@pytest.mark.parametrize("name", samples.EXPECTED)
def test_cost_matches_the_reference(name):
    result, expected = samples.solved(name), samples.EXPECTED[name]
    assert result.status == expected["status"]
    if expected["cost"]:
        spot = result.case.tables.market.spot
        assert result.cost == pytest.approx(float(expected["cost"]), abs=1e-5 * spot)
        assert result.premium == pytest.approx(result.cost, abs=1e-7 * spot)
    else:
        assert result.cost is None
        assert result.hedge.empty


def test_real_quotes_pay_the_spread():
    result = samples.solved("spx-quotes")
    assert result.cost == pytest.approx(130.281, abs=1e-5 * 2849.4)
    quotes = pd.read_csv(samples.path("spx-quotes").with_name("spx-2019-05-13.csv"))
    weights = result.hedge.weight
    paid = (weights * quotes.ask.where(weights > 0, quotes.bid)).sum()
    assert paid == pytest.approx(result.cost, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("error", [{"absolute": 0}, {}, {"relative": 0.003}])
def test_the_four_pairings_agree(error):
    case = samples.small(model_error=error)
    pairings = itertools.product(["socp", "lmi"], ["nlp", "nsdp"])
    results = [superhedge.solve(case, master=m, violation=v) for m, v in pairings]
    assert {result.status for result in results} == {"optimal"}
    assert [r.cost for r in results] == pytest.approx([results[0].cost] * 4, abs=2e-6 * 100)


def test_the_lmi_reaches_the_reference():
    result = samples.solved("robust", master="lmi", violation="nlp")
    assert result.cost == pytest.approx(58.4031, abs=1e-5 * 2750)


@pytest.mark.slow
def test_the_audit_finds_a_known_failure():
    tables = superhedge.load_case(samples.path("robust")).tables
    hedge = audit.positions(pd.read_csv(samples.HEDGES / "robust-fails.csv"))
    assert audit.worst_slack(tables, hedge) == pytest.approx(-6.250, abs=0.005)


@pytest.mark.slow
def test_the_robust_hedge_holds():
    assert audit.audit(samples.solved("robust")) >= -2e-6 * 2750


WIDE = {"v": [0, 0.5], "kappa": [0.2, 1], "sigma": [1, 3], "rho": [-0.95, 0.3]}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(samples.small(spot=1.1), id="fx"),
        pytest.param(samples.small(spot=60000.0, uncertainty={"v": [0.02, 1.5]}), id="crypto"),
        pytest.param(samples.small(maturity=3 / 365), id="three days"),
        pytest.param(samples.small(maturity=10.0), id="ten years"),
        pytest.param(
            samples.small(heston={"sigma": 1.5, "kappa": 0.5}, uncertainty=WIDE),
            id="feller violated",
        ),
    ],
)
@pytest.mark.slow
def test_an_optimal_hedge_holds_at_any_scale(case):
    result = superhedge.solve(case)
    assert result.status == "optimal"
    assert audit.audit(result) >= -2e-6 * case["market"]["spot"]
    # An optimum is tight, so the separate pricer must see no slack where the solver binds.
    hedge = audit.positions(result.hedge)
    hits = result.scenarios.query("event == 'hit'")
    assert len(hits)
    for hit in hits.itertuples():
        parameters = [getattr(hit, name) for name in audit.NAMES]
        slack = audit.slack_at_hit(result.case.tables, hedge, hit.t, hit.spot, parameters)
        assert slack == pytest.approx(hit.slack, abs=1e-7 * case["market"]["spot"])
        if hit.multiplier > 1e-3:
            assert slack == pytest.approx(0, abs=1e-6 * case["market"]["spot"])
    assert hits.multiplier.max() > 1e-3


def test_a_dip_at_the_pole_of_an_ellipsoid_is_found():
    """Where v nears 0 the set is a point in the other parameters. The slack sagged by 0.075."""
    radii = {"v": 0.5, "kappa": 0.3, "theta": 0.008, "sigma": 0.04, "rho": 0.1}
    centre = {"v": 0.5, "kappa": 1.5, "theta": 0.04, "sigma": 0.2, "rho": -0.5}
    ball = {"uncertainty.ellipsoid": {"radii": radii, "centre": centre}}
    result = superhedge.solve(samples.path("robust"), overrides=ball)
    tables, hedge = result.case.tables, audit.positions(result.hedge)
    pole = [0.000898, 1.49201, 0.0397603, 0.201334, -0.502944]
    assert result.status == "optimal"
    assert audit.slack_at_hit(tables, hedge, 0, 3300, pole) >= -1e-6 * 2750


def test_a_dip_beside_a_binding_corner_is_found():
    """A case of the campaign: rho = -1 binds, and the slack sagged by 6e-6 of spot at -0.8."""
    result = superhedge.solve(samples.ROOT / "tests/data/misses/twin-in-rho.toml")
    tables, hedge = result.case.tables, audit.positions(result.hedge)
    box = tables.uncertainty
    corner = [box.v[0], box.kappa[0], box.theta[0], box.sigma[1]]
    line = [[*corner, rho / 50] for rho in range(-50, -25)]
    slack = [audit.slack_at_hit(tables, hedge, 0, tables.option.barrier, x) for x in line]
    assert (result.status, min(slack) >= -1e-6 * 2750) == ("optimal", True)
