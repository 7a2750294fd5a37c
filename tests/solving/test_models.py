"""Edited models, other uncertainty sets, other model errors and other pricers."""

import itertools

import audit
import numpy as np
import pages
import pytest
import samples
from reference import heston_price

import superhedge
from superhedge.pricing.heston import HestonPricer

EXAMPLES = samples.ROOT / "models" / "examples"
WIDE = {"kappa": [1, 3], "theta": [0.03, 0.05], "sigma": [0.2, 0.7]}


@pytest.fixture(scope="module")
def plain():
    return superhedge.solve(samples.small())


def example(name, solver=None, **parameters):
    case = samples.small(parameters=parameters)
    result = superhedge.solve(case, master=EXAMPLES / f"{name}.py", solver=solver)
    assert result.status == "optimal"
    assert superhedge.verify(case, result, effort=1).holds
    return result


@pytest.mark.slow
def test_the_page_runs(cli):
    printed = pages.run_page("models.md", cli)
    assert ["optimal" in text for text in printed] == [True, True, False, True] * 2
    assert "holds" in printed[2] and "holds" in printed[-2]


def test_gross_limit(plain):
    assert plain.hedge.weight.abs().sum() > 6
    assert example("gross_limit", gross_limit=5).hedge.weight.abs().sum() == pytest.approx(5)


def test_vega_band_in_its_stated_unit():
    hedge = example("vega_band", vega_low=3, vega_high=4).hedge

    def value(volatility):
        rest = (100, volatility**2, 2, 0.04, 0.4, -0.5, 0.03, 0.01)
        return sum(
            x.weight * heston_price(True, x.strike, x.maturity, *rest) for x in hedge.itertuples()
        )

    assert (value(0.2001) - value(0.1999)) / 2e-4 == pytest.approx(3, abs=1e-4)


def test_the_other_greeks_in_their_stated_units():
    greeks = superhedge.load_case(samples.small()).setting().greeks

    def price(spot=100, tau=1):
        return heston_price(True, 100, tau, spot, 0.04, 2, 0.04, 0.4, -0.5, 0.03, 0.01)

    assert greeks["delta"][0] == pytest.approx((price(100.1) - price(99.9)) / 0.2, rel=1e-4)
    assert greeks["gamma"][0] == pytest.approx(
        (price(100.1) + price(99.9) - 2 * price()) / 0.01, rel=1e-4
    )
    assert greeks["theta"][0] == pytest.approx(
        (price(tau=0.999) - price(tau=1.001)) / 0.002, rel=1e-4
    )


def test_whole_lots_match_an_enumeration():
    result = example("whole_lots", solver="scip", lot=1, max_legs=3)
    problem = result.case.setting().problem()
    points = problem.domain.points(0, problem.domain.grid(0, 1, 0).reshape(-1, 7))
    points = np.vstack(
        [points, problem.domain.points(1, problem.domain.grid(1, 1, 0).reshape(-1, 7))]
    )
    prices = problem.terms(points).a
    lots = np.array([(1, *rest) for rest in itertools.product(range(-7, 8), repeat=4)], float)
    lots = lots[np.count_nonzero(lots, axis=1) <= 3]
    lots = lots[(lots @ prices.T).min(axis=1) >= 0.01 * np.linalg.norm(lots, axis=1)]
    assert result.hedge.weight.tolist() == lots[(lots @ problem.ask).argmin()].tolist()


def test_an_added_objective_term_and_a_list_of_parameters(tmp_path, plain):
    (tmp_path / "fees.py").write_text(
        (samples.ROOT / "models/master_socp.py").read_text() + "from pyomo.core import Param\n"
        "model.fee = Param(model.instruments)\nmodel.del_component('cost')\nprint('hello')\n"
        "@model.Objective()\ndef cost(m):\n"
        "    return sum((m.ask[i] + m.fee[i]) * m.weight[i] for i in m.instruments)\n"
    )
    case = samples.small(parameters={"fee": [0.5, 0, 0, 0, 0]})
    result = superhedge.solve(case, master=tmp_path / "fees.py")
    assert (result.cost, result.premium) == pytest.approx((plain.cost + 0.5, plain.cost), abs=2e-4)


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("model.x = Param(\n", "line 3"),
        ("@model.Constraint()\ndef c(m):\n    return m.wieght[0] <= 1\n", "line 5: AttributeError"),
        (
            "model.cap = Param()\n@model.Constraint()\ndef c(m):\n  return m.weight[0] <= m.cap\n",
            "[parameters]",
        ),
        (
            "model.cap = Param(mutable=True)\n",
            "cap",
        ),
        ("del model\n", "must define `model`"),
    ],
)
def test_a_fault_in_a_model_file(cli, tmp_path, addition, words):
    head = "from pyomo.core import Param; from superhedge.modeling import shipped_model\n"
    (tmp_path / "mine.py").write_text(f"{head}model = shipped_model('master_socp')\n{addition}")
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--master", "mine.py")
    assert (ran.code, "mine.py" in ran.err, words in ran.err) == (2, True, True), ran.err


def test_constraints_that_leave_no_hedge_are_blamed():
    case = samples.small(parameters={"gross_limit": 0.5})
    result = superhedge.solve(case, master=EXAMPLES / "gross_limit.py")
    assert (result.status, "gross_limit.py" in result.message) == ("infeasible", True)


def test_a_parameter_that_no_model_declares_is_an_error():
    with pytest.raises(superhedge.InputError, match=r"parameters\.gros_limit"):
        superhedge.solve(
            samples.small(parameters={"gros_limit": 5}), master=EXAMPLES / "gross_limit.py"
        )


def in_ellipse(x):
    v, sigma = (x.v - 0.04) / 0.03, (x.sigma - 0.4) / 0.3
    return 1 - (v * v - v * sigma + sigma * sigma) / 0.75


ELLIPSE = {"radii": {"v": 0.03, "sigma": 0.3}, "correlation": [[1, 0.5], [0.5, 1]]}


@pytest.mark.parametrize(
    ("tables", "room"),
    [
        (
            {"solve": {"violation": str(EXAMPLES / "feller.py")}},
            lambda x: 2 * x.kappa * x.theta - x.sigma**2,
        ),
        ({"uncertainty": WIDE | {"ellipsoid": ELLIPSE}}, in_ellipse),
        (
            {"uncertainty": WIDE | {"inequalities": [{"sigma": 1, "v": -3, "max": 0.4}]}},
            lambda x: 0.4 - x.sigma + 3 * x.v,
        ),
    ],
    ids=["feller", "ellipsoid", "inequality"],
)
@pytest.mark.slow
def test_a_cut_set_is_respected_and_covered(tables, room):
    case = samples.small(**{"uncertainty": WIDE} | tables)
    result = superhedge.solve(case)
    check = superhedge.verify(case, result, effort=1)
    assert (result.status, check.holds) == ("optimal", True)
    proposed = [
        superhedge.solving.result.frame(result.columns["cuts"]),
        result.rounds,
        check.minima,
    ]
    assert all(room(table.query("event == 'hit'")).min() > -1e-9 for table in proposed)
    binding = result.scenarios.query("event == 'hit'")
    assert room(binding).min() < 1e-4  # the cut matters
    hedge = audit.positions(result.hedge)
    for x in binding.itertuples():
        slack = audit.slack_at_hit(
            result.case.tables, hedge, x.t, x.spot, [getattr(x, k) for k in audit.NAMES]
        )
        assert abs(slack) < 1e-3


def test_a_finite_list_of_scenarios(tmp_path):
    listed = [{"v": 0.01, "rho": -0.6}, {"v": 0.09, "sigma": 0.6}]
    case = samples.small() | {"uncertainty": {"scenarios": listed}}
    result = superhedge.solve(case, out=tmp_path / "run")
    assert set(result.scenarios.query("event == 'hit'").v) == {0.01, 0.09}
    for scenario in listed:
        one = case | {"uncertainty": {name: [x, x] for name, x in scenario.items()}}
        tables = superhedge.load_case(one).tables
        assert abs(audit.worst_slack(tables, audit.positions(result.hedge), bands=2)) < 2e-4
    assert superhedge.load_run(tmp_path / "run").case.tables.uncertainty.scenarios == listed


@pytest.mark.slow
def test_every_way_to_write_one_model_error_agrees(tmp_path, plain):
    correlation = np.where(np.eye(5), 1, 0.6)
    matrix = 0.01 * np.linalg.cholesky(correlation)
    np.savetxt(tmp_path / "e.csv", matrix, delimiter=",")
    (tmp_path / "e.py").write_text(f"def error(t, p, options):\n    return {matrix.tolist()}\n")
    ways = [
        {"absolute": 0.01, "correlation": 0.6},
        {"absolute": 0.01, "correlation": correlation},
        {"matrix": tmp_path / "e.csv"},
        {"function": tmp_path / "e.py"},
    ]
    costs = []
    for at, way in enumerate(ways):
        case = samples.small(hedge={"cash": True}) | {"model_error": way}
        result = superhedge.solve(case, out=tmp_path / f"run{at}")
        stored = superhedge.load_case(tmp_path / f"run{at}/case.toml").setting().ellipsoid()
        weights, at_any = result.hedge.weight.to_numpy(), (np.ones((1, 7)), np.ones((1, 6)))
        found = np.vstack([stored.exposure(*at_any, np.arange(6), one) for one in np.eye(6)])
        assert (found @ found.T)[:5, :5] == pytest.approx(1e-4 * correlation)
        hit = result.scenarios.query("event == 'hit'").iloc[0]
        exact = superhedge.load_case(case | {"model_error": {}}).tables
        surplus = audit.slack_at_hit(
            exact, audit.positions(result.hedge), hit.t, hit.spot, hit[list(audit.NAMES)]
        )
        assert surplus == pytest.approx(
            0.01 * (weights[:5] @ correlation @ weights[:5]) ** 0.5, abs=2e-4
        )
        costs.append(result.cost)
    assert costs == pytest.approx([costs[0]] * 4, abs=2e-4)


@pytest.mark.parametrize(
    ("table", "given", "words"),
    [
        ("model_error", {"correlation": -0.9}, "lies in"),
        ("model_error", {"correlation": [[1, 0], [0, 1]]}, "5 by 5"),
        ("model_error", {"matrix": [[1]]}, "remove absolute"),
        ("model_error", {"absolute": 0, "matrix": [[1]]}, "each of the 5 options"),
        ("model_error", {"absolute": 0, "function": lambda t, p, o: np.eye(2)}, "shape"),
        ("uncertainty", {"ellipsoid": {"radii": {"vol": 1}}}, "unknown key vol"),
        ("uncertainty", {"inequalities": [{"kappa": 1, "max": 1}]}, "give kappa a range"),
        ("uncertainty", {"inequalities": [{"v": 1, "max": -1}]}, "no scenario"),
        ("uncertainty", {"scenarios": [{"rho": 2}]}, "between -1 and 1"),
        ("parameters", {"strike": 1}, "supplied"),
        ("solve", {"pricer": object()}, "prices"),
    ],
)
def test_bad_sets_errors_and_pricers(table, given, words):
    with pytest.raises(superhedge.InputError, match=words):
        superhedge.solve(samples.small(**{table: given}))


class PricesOnly:
    def prices(self, scenarios, options):
        assert scenarios[:, 0].max() <= options.maturity.min()
        return HestonPricer().prices(scenarios, options)


def test_differences_stand_in_for_missing_derivatives(plain):
    case = superhedge.load_case(samples.small(solve={"pricer": PricesOnly()}, uncertainty=WIDE))
    points = np.array([[0.3, 120, 0.05, 2, 0.04, 0.4, -0.5], [0.7, 120, 0, 2, 0.04, 0, -1]])
    found, exact = (
        case.setting(plugged).at_hit(points, np.arange(5), True) for plugged in (True, False)
    )
    assert found.a_slopes == pytest.approx(exact.a_slopes, rel=1e-3, abs=1e-4)
    result = superhedge.solve(samples.small(solve={"pricer": PricesOnly()}))
    assert result.cost == pytest.approx(plain.cost, abs=2e-4)


@pytest.mark.slow
def test_the_quantlib_pricer_gives_the_same_hedge():
    case = samples.small() | {"uncertainty": {"v": [0.02, 0.05]}}
    del case["hedge"]["instruments"][3:]
    own = superhedge.solve(case)
    result = superhedge.solve(case, overrides={"solve.pricer": EXAMPLES / "quantlib_pricer.py"})
    assert (result.status, result.cost) == ("optimal", pytest.approx(own.cost, abs=2e-4))


def test_the_quantlib_pricer_is_right_where_the_search_goes():
    case = superhedge.load_case(
        samples.path("robust"), {"solve.pricer": EXAMPLES / "quantlib_pricer.py"}
    )
    plugged, own = case.setting(), case.setting(run_code=False)
    unit = np.random.default_rng(0).uniform(-0.1, 1.1, (400, 7)).clip(0, 1)
    points, columns = own.domain.points(np.arange(400) % 4, unit), np.arange(14)
    assert (
        abs(plugged.at_hit(points, columns).a - own.at_hit(points, columns).a).max() < 1e-7 * 2750
    )
