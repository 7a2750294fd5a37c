"""The loop's verdicts, the run folder and the command."""

import json

import audit
import numpy as np
import pandas as pd
import pytest
import samples

import superhedge
from superhedge import InputError


@pytest.fixture(scope="module")
def plain():
    return superhedge.solve(samples.small())


def test_the_command_writes_a_run_that_repeats(cli, tmp_path):
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--json", "--out", "run")
    assert (ran.code, ran.json["status"]) == (0, "optimal")
    assert "worst slack" in ran.err
    stored = json.loads((tmp_path / "run/result.json").read_text())
    assert stored["cost"] == ran.json["cost"] <= stored["safe_cost"]
    assert len(pd.read_csv("run/iterations.csv")) == stored["iterations"]
    hedge = (tmp_path / "run/hedge.csv").read_text()
    assert hedge.startswith("type,maturity,strike,weight")
    (tmp_path / "case.toml").unlink()
    assert cli("solve", "run/case.toml", "--out", "again").code == 0
    assert (tmp_path / "again/hedge.csv").read_text() == hedge
    assert superhedge.load_run("run").hedge.weight.tolist() == [
        r["weight"] for r in ran.json["hedge"]
    ]


@pytest.mark.slow
def test_an_earlier_run_is_replaced_only_when_asked(cli, tmp_path):
    case = samples.written(tmp_path, samples.small())
    assert "Super-hedge" in cli("solve", case).out
    assert "case-2" in cli("solve", case).out
    before = (tmp_path / "runs/out/case/result.json").read_text()
    refused = cli("solve", case, "--out", "runs/out/case")
    assert (refused.code, "--force" in refused.err) == (2, True)
    assert (tmp_path / "runs/out/case/result.json").read_text() == before
    assert cli("solve", case, "--out", "runs/out/case", "--force").code == 0
    assert (tmp_path / "runs/out/case/result.json").read_text() != before
    assert "no run folder" in cli("solve", case, "--out", "runs", "--force").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "status"),
    [("solve.max_iterations=1", "iteration_limit"), ("solve.time_limit=1e-6", "time_limit")],
)
def test_a_limit_is_no_hedge_but_has_a_safe_cost(cli, tmp_path, plain, setting, status):
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--set", setting, "--out", "run")
    assert (ran.code, "NOT a super-hedge" in ran.out) == (1, True)
    run = superhedge.load_run("run")
    assert run.status == status
    assert run.cost < plain.cost < run.safe_cost
    cash = ("cash", 1.0, 0.0, (run.safe_cost - run.cost) * np.exp(0.03))
    assert audit.worst_slack(run.case.tables, [*audit.positions(run.hedge), cash]) >= -1e-6


def test_a_solver_that_gives_up_is_neither_optimal_nor_infeasible(cli, tmp_path):
    (tmp_path / "hasty.toml").write_text('pyomo = "clarabel"\n[options]\nmax_iter = 2\n')
    ran = cli(
        "solve", samples.written(tmp_path, samples.small()), "--solver", "hasty.toml", "--json"
    )
    assert (ran.code, ran.json["status"]) == (4, "solver_error")
    assert "MaxIterations" in ran.json["message"]


def test_an_unknown_solver_exits_4(cli, tmp_path):
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--solver", "nonesuch", "--json")
    assert (ran.code, ran.json["status"]) == (4, "solver_error")
    assert "nonesuch" in ran.err


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"option": {"strike": 90}}, "strike at or below"),
        ({"hedge": {"bounds": [-20, 0.5]}}, "bounds are too tight"),
        ({"model_error": {"absolute": 30}}, "model error is too large"),
    ],
)
def test_no_hedge_comes_with_its_reason(cli, tmp_path, tables, reason):
    ran = cli("solve", samples.written(tmp_path, samples.small(**tables)))
    assert ran.code == 3
    assert reason in ran.out


@pytest.mark.parametrize(
    "grids",
    [
        {"initial_scenarios": [{"t": 0.25}, {"t": 0.9, "v": 0.1}], "initial_spots": [0, 110]},
        {"initial_scenarios": [], "initial_spots": []},
    ],
)
def test_the_initial_grids_are_used_and_do_not_change_the_optimum(plain, grids):
    result = superhedge.solve(samples.small(solve=grids))
    assert result.rounds.cuts[0] == max(1, sum(map(len, grids.values())))
    assert result.cost == pytest.approx(plain.cost, abs=2e-4)


def test_an_instruments_own_bounds_hold(plain):
    case = samples.small()
    assert plain.hedge.weight[1] < -3
    case["hedge"]["instruments"][1]["lower"] = -3
    result = superhedge.solve(case)
    assert result.hedge.weight[1] == pytest.approx(-3)
    case["hedge"]["instruments"][1]["lower"] = -3.01
    saving = (result.cost - superhedge.solve(case).cost) / 0.01
    assert result.hedge.bound_multiplier[1] == pytest.approx(saving, rel=0.05)


@pytest.mark.slow
def test_a_function_may_give_the_model_error(plain):
    case = samples.small()
    case["model_error"] = {"function": lambda t, p, options: 0.01 * np.eye(len(options))}
    assert superhedge.solve(case).cost == pytest.approx(plain.cost, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nlp", "nsdp"])
def test_an_edit_of_the_violation_model_changes_the_solve(tmp_path, plain, name):
    source = (samples.ROOT / f"models/violation_{name}.py").read_text()
    cut = "\n@model.Constraint()\ndef lively(m):\n    return m.point['v'] ** 2 >= 0.05**2\n"
    (tmp_path / "edited.py").write_text(source + cut)
    edited = superhedge.solve(samples.small(), violation=tmp_path / "edited.py")
    narrow = superhedge.solve(samples.small(uncertainty={"v": [0.05, 0.1]}))
    assert edited.cost == pytest.approx(narrow.cost, abs=2e-4)
    assert edited.cost < plain.cost - 0.01


def test_an_objective_that_the_master_does_not_share_is_not_called_optimal(tmp_path):
    source = (samples.ROOT / "models/violation_nlp.py").read_text()
    (tmp_path / "strict.py").write_text(source.replace("- m.margin\n", "- 2 * m.margin\n"))
    result = superhedge.solve(samples.small(), violation=tmp_path / "strict.py")
    assert result.status == "solver_error"
    assert "disagree" in result.message


@pytest.mark.slow
def test_an_objective_that_forgets_the_model_error_is_pointed_out(tmp_path):
    source = (samples.ROOT / "models/violation_nlp.py").read_text()
    (tmp_path / "lax.py").write_text(source.replace("- m.margin\n", "+ 0.5\n"))
    result = superhedge.solve(samples.small(), violation=tmp_path / "lax.py")
    assert result.status == "not_a_hedge"
    assert result.worst_slack == pytest.approx(audit.audit(result), abs=1e-4)
    assert result.safe_cost > result.cost + 0.1


def test_new_makes_a_workspace_that_solves(cli, tmp_path, monkeypatch):
    assert cli("new", "desk").code == 0
    assert cli("new", "desk").code == 2
    monkeypatch.chdir(tmp_path / "desk")
    assert cli("solve", "data/example.toml", "--master", "models/master_socp.py").code == 0


@pytest.mark.parametrize("name", ["result.json", "hedge.csv", "case.toml", "models/master.py"])
def test_a_damaged_run_names_the_file(tmp_path, plain, name):
    from superhedge.solving.run_folder import save

    save(plain, tmp_path / "run")
    path = tmp_path / "run" / name
    path.write_text(path.read_text()[:-30])
    with pytest.raises(InputError, match=path.name):
        superhedge.load_run(tmp_path / "run")


def test_a_run_stored_in_format_1_opens_whole_and_repeats():
    folder = samples.ROOT / "tests/data/run-format-1"
    run = superhedge.load_run(folder)
    assert (run.status, len(run.hedge), len(run.rounds)) == ("optimal", 5, run.iterations)
    assert superhedge.solve(folder / "case.toml").cost == pytest.approx(run.cost, abs=2e-4)
