"""The paths that a master may ask for, and the example that minimises the net cost on them."""

import numpy as np
import pytest
import samples
from made_up_books import BOOKS, book, deal
from pyomo.core import Param, Set

import superhedge
from superhedge.analysis.portfolio import as_frame
from superhedge.exchange.master.data import MasterData
from superhedge.modeling import shipped_model
from superhedge.modeling.model_file import ModelFile

EXAMPLE = str(samples.ROOT / "models/examples/net_cost.py")
TERMS = samples.ROOT / "data/example-terms.toml"
SPREAD = {"exit_spread": {"absolute": 0.02, "relative": 0.01}}
FEW = {"solve.paths": 300, "solve.path_seed": 7}


def built(case, master=EXAMPLE, **overrides):
    case = superhedge.load_case(case, FEW | {"solve.master": master} | overrides)
    return MasterData(case.hedging().problem(), ModelFile(case.master)).at_one_cut()


def table(model, parameter):
    return np.array([[parameter[p, i] for i in model.instruments] for p in model.simulated_paths])


def surplus(model, weights):
    netted = np.zeros(len(weights))
    for i in model.exit_legs:
        netted[i] = model.exit_netted[i]
    owed = np.array(list(model.path_owed.values()))
    kept = model.side.value * (table(model, model.path_value) @ weights - owed)
    return kept - table(model, model.path_exit) @ abs(weights - netted)


def cvar(costs, tail):
    return np.sort(costs)[-round(tail * len(costs)) :].mean()


def later_expiry():
    case = samples.small(hedge=SPREAD)
    case["hedge"]["instruments"].append({"maturity": 1.25, "strike": 110})
    return case


DEALS = {
    "plain": samples.small(),
    "sub-hedge": samples.small(hedge=SPREAD | {"side": "sub", "cash": True}),
    "later expiry": later_expiry(),
    "curves": samples.exotic("double-out call", market=samples.CURVED, hedge=SPREAD),
    "owed": samples.exotic("up-and-in call", model_error={"owed": True}, hedge=SPREAD),
    "owed, unlisted": samples.exotic(
        "up-and-in call", option={"strike": 103}, model_error={"owed": True}, hedge=SPREAD
    ),
    "monthly": samples.exotic(
        "down one-touch", option={"monitoring": 12}, uncertainty={"gap": 0.1}
    ),
}


@pytest.mark.parametrize("name", DEALS)
def test_any_weights_leave_what_simulate_finds_on_the_same_seed(name):
    case = superhedge.load_case(DEALS[name])
    model = built(DEALS[name])
    weights = np.random.default_rng(0).uniform(-2, 2, len(model.instruments))
    found = superhedge.simulate(case, as_frame(case.setting(), weights, False), paths=300, seed=7)
    assert 0 < found.hit_probability < 1
    assert surplus(model, weights) == pytest.approx(found.paths["hedge"].to_numpy(), abs=1e-9)


@pytest.mark.slow
def test_a_books_paths_agree_with_its_ledger():
    deals = deal("up-and-out call", 110, 50, rebate=1), deal("down-and-in put", 90, -20, 100, 0.25)
    case = book(*deals, hedge=SPREAD)
    result = superhedge.solve(case)
    model, setting = built(case), result.case.hedging()
    weights = result.hedge["weight"].to_numpy() / setting.size
    found = superhedge.simulate(case, result, paths=300, seed=7).paths["hedge"].to_numpy()
    assert setting.size * surplus(model, weights) == pytest.approx(found, abs=1e-7)


@pytest.mark.slow
def test_the_objective_is_the_cvar_and_the_run_folder_repeats_it(tmp_path):
    overrides = FEW | {"parameters.tail": 0.9, "solve.certify": True}
    case = samples.small(hedge=SPREAD)
    result = superhedge.solve(case, master=EXAMPLE, overrides=overrides, out=tmp_path / "run")
    assert result.status == "optimal"
    paths = superhedge.simulate(case, result, paths=300, seed=7).paths
    model, weights = built(case), result.hedge["weight"].to_numpy()
    # Without quotes the premium is the model's price, which is the true mean of what comes back.
    luck = (table(model, model.path_value) @ weights).mean() - result.premium
    expected = cvar(result.premium - paths["hedge"], 0.9) + 0.01 * result.premium + luck
    assert result.cost == pytest.approx(expected, abs=1e-4)
    stored = tmp_path / "run/case.toml"
    assert superhedge.verify(stored, tmp_path / "run", effort=1, certify=True).certified
    assert superhedge.solve(stored).cost == pytest.approx(result.cost, abs=1e-9)


@pytest.mark.slow
def test_on_fresh_paths_the_net_cost_is_below_the_cheapest_hedges():
    def net_costs(result):
        assert result.status == "optimal"
        return result.premium - superhedge.simulate(result.case, result, paths=4000).paths["hedge"]

    cheapest = net_costs(superhedge.solve(TERMS))
    for tail in (1, 0.5):
        overrides = {"parameters.tail": tail, "solve.paths": 400}
        ours = net_costs(superhedge.solve(TERMS, master=EXAMPLE, overrides=overrides))
        assert cvar(ours, tail) < 0.95 * cvar(cheapest, tail)


@pytest.mark.slow
def test_orders_under_the_example_hold():
    overrides = {"solve.paths": 100, "solve.master": EXAMPLE, "parameters.tail": 0.9}
    orders = superhedge.trades(samples.small(trade={"units": 10_000}), overrides=overrides)
    assert superhedge.verify(orders, effort=1).holds


def with_paths(**paths):
    model = shipped_model("master_socp")
    model.simulated_paths = Set(**paths)
    return model


@pytest.mark.parametrize("by_rule", [True, False])
def test_a_models_own_paths_are_left_alone(by_rule):
    model = with_paths(initialize=[4, 5]) if by_rule else with_paths()
    model.path_owed = Param(model.simulated_paths, default=3)
    given = {} if by_rule else {"parameters.simulated_paths": [4, 5]}
    assert dict(built(samples.small(), model, **given).path_owed.items()) == {4: 3, 5: 3}


def test_so_is_its_own_data_beside_the_paths():
    model = with_paths()
    model.path_owed = Param(model.simulated_paths, initialize=lambda m, p: p)
    model.path_value = Param()
    model.path_hit = Param(model.simulated_paths)
    model.path_spot = Param(model.simulated_paths)
    model.path_time = Param(model.simulated_paths)
    instance = built(samples.small(), model, **{"parameters.path_value": 2})
    assert (instance.path_owed[299], instance.path_value.value) == (299, 2)
    hits = [p for p in instance.simulated_paths if instance.path_hit[p]]
    assert {instance.path_spot[p] for p in hits} == {120}
    assert [p for p in instance.simulated_paths if instance.path_time[p] < 1] == hits


def test_a_case_that_sets_no_paths_stores_none():
    assert "path" not in superhedge.load_case(samples.small()).files()["case.toml"]


def test_what_is_lacking_is_said():
    with pytest.raises(superhedge.InputError, match=r"net_cost.py: .* solve.pricer gives only"):
        built(samples.ROOT / "data/uncertain-volatility.toml")
    with pytest.raises(superhedge.InputError, match=r"set solve\.paths to at most"):
        built(BOOKS / "mixed.toml", **{"solve.paths": 200_000})
    model = with_paths()
    model.path_hit = Param(model.instruments)
    with pytest.raises(superhedge.InputError, match="must be indexed by `simulated_paths`"):
        built(samples.small(), model)
    with pytest.raises(superhedge.InputError, match="`path_hit` is for one deal"):
        built(BOOKS / "two-barriers.toml", model)
