"""Cases under Bates's model, and under a pricer with parameters of its own."""

import re
import runpy

import numpy as np
import pages
import pytest
import reference
import samples

import superhedge
from superhedge.errors import InputError

JUMPS = {"intensity": 0.5, "jump_mean": 0.05, "jump_deviation": 0.1}
OWN = samples.ROOT / "data" / "uncertain-volatility.toml"


def bates(jumps=JUMPS, **tables):
    return samples.small(dynamics=jumps, solve={"pricer": "bates"}, **tables)


@pytest.mark.slow
def test_the_reference_case():
    case = reference.shared("cases/bates.toml")
    result = superhedge.solve(case, certify=True)
    assert result.cost == pytest.approx(62.7089, abs=3e-3) and result.certified
    assert superhedge.verify(case, result.hedge).holds


def test_without_jumps_it_is_heston():
    result = superhedge.solve(bates(JUMPS | {"intensity": 0.0}))
    assert result.cost == pytest.approx(superhedge.solve(samples.small()).cost, abs=2e-4)
    assert not any("jump" in text for text in result.warnings)


@pytest.mark.slow
def test_a_range_of_jumps_is_covered_and_stored(tmp_path):
    case = bates(uncertainty={"intensity": [0.1, 2.0]})
    known, result = superhedge.solve(bates()), superhedge.solve(case, out=tmp_path / "run")
    assert result.cost > known.cost + 0.01
    assert superhedge.verify(case, result.hedge).holds
    assert not superhedge.verify(case, known.hedge).holds
    assert "intensity" in superhedge.load_run(tmp_path / "run").scenarios
    assert superhedge.solve(tmp_path / "run" / "case.toml").cost == pytest.approx(
        result.cost, abs=2e-4
    )


def test_the_chance_of_a_jump_across_the_barrier():
    """Every jump of 50% crosses, and the diffusion never gets there."""
    still = {"v": 1e-4, "theta": 1e-4, "sigma": 0.01}
    case = bates({"intensity": 0.1, "jump_mean": 0.5, "jump_deviation": 0.01}, heston=still)
    case["uncertainty"] = {}
    (text,) = (x for x in superhedge.solve(case).warnings if "covers only hits at the barrier" in x)
    chance = float(re.search(r"across it is ([\d.]+)%", text)[1]) / 100
    assert chance == pytest.approx(1 - np.exp(-0.1), abs=0.006)
    case["uncertainty"] = {"gap": 0.8}
    assert not any("covers only" in text for text in superhedge.solve(case).warnings)


@pytest.mark.slow
def test_the_fair_value_has_the_jumps(cli, tmp_path):
    """With a barrier out of reach it is the vanilla, whose price QuantLib confirms elsewhere."""
    far = bates(option={"barrier": 2000.0})
    del far["hedge"]
    options = superhedge.pricing.Vanillas(1.0, 100.0, True, 0.03, 0.01)
    today = [0, 100, *far["heston"].values(), *JUMPS.values()]
    fair = superhedge.price(far)
    vanilla = superhedge.pricing.BatesPricer().prices([today], options).item()
    assert abs(fair.price - vanilla) < 2 * fair.error < 0.2
    assert vanilla > superhedge.pricing.HestonPricer().prices([today[:7]], options).item() + 0.5
    run = cli("solve", samples.written(tmp_path, bates()), "--json").json["folder"]
    assert "Bates" in cli("simulate", f"{run}/case.toml", f"{run}/hedge.csv").out
    assert cli("report", run).code == 0
    assert "jump" in (tmp_path / run / "report.html").read_text()


def test_a_pricer_with_its_own_parameter(cli, tmp_path):
    """Heston's model with a variance that stays where it is, is Black and Scholes's."""
    ran = cli("solve", OWN, "--certify", "--json").json
    same = samples.small(heston={"kappa": 0.0, "sigma": 0.0}, model_error={"absolute": 0})
    same["uncertainty"] = {"v": [0.1**2, 0.35**2]}
    del same["hedge"]["bounds"]
    assert ran["cost"] == pytest.approx(superhedge.solve(same).cost, abs=2e-4) and ran["certified"]
    hedge = f"{ran['folder']}/hedge.csv"
    assert cli("verify", OWN, hedge, "--certify").code == 0
    assert cli("solve", OWN, "--set", "uncertainty.volatility=[0.2,0.2]", "--out", "sure").code == 0
    wider = cli("verify", OWN, "sure/hedge.csv")
    assert wider.code == 1 and "volatility" in wider.out
    assert cli("price", OWN, "--json").json["price"] is None
    for command in (["price", OWN], ["simulate", OWN, hedge]):
        assert "gives only the prices of vanilla options" in cli(*command).err


def test_a_pricer_gets_its_parameters_in_its_own_order():
    inner = runpy.run_path(samples.ROOT / "models/examples/black_scholes.py")["pricer"]

    class Shifted:
        parameters, dense = {"shift": (0, 1), "level": (0, 5)}, "level"

        def prices(self, scenarios, options):
            t, spot, shift, level = scenarios.T
            return inner.prices(np.c_[t, spot, level + shift / 10], options)

    case = samples.small(model_error={"absolute": 0}, solve={"pricer": Shifted()})
    del case["heston"], case["hedge"]["bounds"]
    case["dynamics"] = {"level": 0.15, "shift": 0.5}
    case["uncertainty"] = {"ellipsoid": {"radii": {"level": 0.04, "shift": 0.3}}}
    same = superhedge.solve(OWN, overrides={"uncertainty.volatility": [0.15, 0.25]})
    assert superhedge.solve(case).cost == pytest.approx(same.cost, abs=2e-4)


@pytest.mark.slow
def test_its_report_and_an_experiment(cli, tmp_path):
    run = cli("solve", OWN, "--json").json["folder"]
    assert cli("report", run).code == 0
    assert "Heston" not in (tmp_path / run / "report.html").read_text()
    grid = "uncertainty.volatility = [[0.2, 0.2], [0.1, 0.35]]"
    (tmp_path / "sweep.toml").write_text(f"base = '{OWN}'\n[grid]\n{grid}\n")
    costs = superhedge.run(tmp_path / "sweep.toml").table.cost
    assert costs[1] == pytest.approx(superhedge.load_run(run).cost, abs=2e-4) and costs[0] < 1.4


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (samples.small(dynamics=JUMPS), 'dynamics.intensity: .*solve.pricer = "bates"'),
        (bates({"intensity": 0.5}), "dynamics.jump_mean: is missing"),
        (bates(JUMPS | {"intensity": -1}), "dynamics.intensity: .* between 0"),
        (bates(uncertainty={"intensity": [2, 1]}), r"uncertainty.intensity: must be \[low, high\]"),
        (bates(JUMPS | {"v": 0.09}), "dynamics.v: differs from heston.v"),
    ],
)
def test_bad_dynamics(case, words):
    with pytest.raises(InputError, match=words):
        superhedge.solve(case)


@pytest.mark.slow
def test_a_chain_says_that_its_fit_is_hestons():
    changes = {"solve.pricer": "bates"} | {f"dynamics.{name}": x for name, x in JUMPS.items()}
    result = superhedge.solve(samples.ROOT / "data" / "example-terms.toml", overrides=changes)
    assert any("calibration is Heston's" in text for text in result.warnings)


def test_the_page(cli):
    assert "; certified" in pages.run_page("dynamics.md", cli)[0]
