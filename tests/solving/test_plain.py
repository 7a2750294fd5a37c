"""The paper's method as it is written, and what a researcher can see of both solvers."""

import subprocess
import sys

import numpy as np
import pytest
import samples

import superhedge
from superhedge.exchange.separation.scan import Scan
from superhedge.exchange.separation.search import Search

COST = 3.01210  # of samples.small(), by Clarabel, SCS, SCIP, Gurobi and CPLEX alike


@pytest.fixture
def small(tmp_path):
    return samples.written(tmp_path, samples.small())


@pytest.mark.slow
@pytest.mark.parametrize("master", ["socp", "lmi"])
@pytest.mark.parametrize("violation", ["nlp", "nsdp"])
def test_every_pairing_adds_one_cut_a_round_by_ipopt_alone(monkeypatch, master, violation):
    scans, minima = [], Scan.minima
    monkeypatch.setattr(Scan, "minima", lambda *given: scans.append(1) or minima(*given))
    case = samples.small(solve={"plain": True, "master": master, "violation": violation})
    result = superhedge.solve(case)
    log = result.rounds
    assert (result.status, result.cost) == ("optimal", pytest.approx(COST, abs=2e-4))
    assert set(np.diff(log["cuts"])) == {1} and not log["reduced"].any()
    assert len(scans) == (log["search"] == "full").sum() == 1 + result.missed
    assert (log["ipopt_solves"] >= 10).all() and (log["ipopt_iterations"] > 10).all()
    assert log["grid_slack"].isna().tolist() == (log["search"] == "quick").tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "master", "violation"),
    [("sub-hedge", "socp", "nlp"), ("up-and-in-call", "lmi", "nsdp")],
)
def test_it_reaches_the_reference_costs(name, master, violation):
    changes = {"solve.plain": True, "solve.starts": 2}
    result = superhedge.solve(
        samples.path(name), master=master, violation=violation, overrides=changes
    )
    assert result.cost == pytest.approx(float(samples.EXPECTED[name]["cost"]), abs=0.0275)


def test_what_ipopt_alone_misses_is_counted_and_becomes_a_cut(tmp_path):
    case = samples.small(solve={"plain": True, "starts": 1, "ipopt": {"max_iter": 0}})
    superhedge.solve(case, out=tmp_path / "run")
    run = superhedge.load_run(tmp_path / "run")
    assert (
        run.cost == pytest.approx(COST, abs=2e-4) and run.missed == run.rounds["missed"].sum() > 2
    )
    assert "Ipopt failed in all" in run.warnings[0] and any("violation.py" in x for x in run.kept)
    again = superhedge.load_case(tmp_path / "run/case.toml")
    assert (again.tables.solve.cuts, again.ipopt.options["max_iter"]) == ("worst", 0)


def test_a_key_beside_plain_stands_and_each_stage_goes_lower():
    log = superhedge.solve(samples.small(solve={"plain": True, "search": "grid"})).rounds
    assert set(np.diff(log["cuts"])) == {1} and (log["solver_iterations"] > 5).all()
    assert (log["ipopt_slack"] <= log["newton_slack"]).all()
    assert (log["newton_slack"] <= log["grid_slack"] + 1e-9).all()


def test_without_reduce_the_solver_gets_every_option():
    case = samples.book(98, model_error={"relative": 0.01}, solve={"max_iterations": 2})
    part, whole = (
        superhedge.solve(case, overrides={"solve.reduce": x}).rounds for x in (True, False)
    )
    assert part["reduced"].all() and not whole["reduced"].any()
    assert (whole["variables"] > 196).all() and (part["rows"] < whole["rows"]).all()
    assert part["cost"].tolist() == pytest.approx(whole["cost"].tolist(), abs=1e-3)


def test_a_workspaces_ipopt_profile_is_used(cli, small, tmp_path):
    assert "ipopt" in cli("solvers").out
    (tmp_path / "solvers").mkdir()
    (tmp_path / "solvers/ipopt.toml").write_text('pyomo = "greybox_ipopt"\noptions.max_iter = 0')
    assert cli("solve", small, "--json").json["search"]["ipopt_iterations"] == 0
    ran = cli("solve", small, "--json", "--set", "solve.ipopt.max_iter=50")
    assert ran.json["search"]["ipopt_iterations"] > 0


def test_tee_shows_both_logs_and_leaves_the_json_whole(cli, small):
    assert "Clarabel" not in cli("solve", small).err
    ran = cli("solve", small, "--tee", "--json")
    assert ran.json["status"] == "optimal" and "Clarabel" in ran.err and "EXIT: " in ran.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "package", "option", "sign"),
    [
        ("scs", "scs", "options.verbose=true", "Splitting Conic Solver"),
        ("highs", "highspy", "options.output_flag=true", "Model status"),
        ("highs", "highspy", "options.log_to_console=true", "Model status"),
        ("gurobi", "gurobipy", "options.OutputFlag=1", "Optimal objective"),
        ("clarabel", "clarabel", "ipopt.print_level=5", "EXIT: "),
    ],
)
def test_a_log_option_takes_effect(cli, small, solver, package, option, sign):
    pytest.importorskip(package)
    flags = small, "--solver", solver, "--set", "model_error.absolute=0", "--json"
    assert sign not in cli("solve", *flags).err
    for asked in (["--set", f"solve.{option}"], ["--tee"]):
        ran = cli("solve", *flags, *asked)
        assert ran.json["status"] == "optimal" and sign in ran.err


@pytest.mark.parametrize(
    ("solver", "option", "said"),
    [
        ("clarabel", "ipopt.tol=-1.0", "Ipopt refuses the value -1.0 for tol"),
        ("clarabel", "ipopt.mu_strategy=best", "Ipopt refuses the value 'best' for mu_strategy"),
        ("clarabel", "ipopt.max_iter=2.5", "Ipopt refuses the value 2.5 for max_iter"),
        ("clarabel", "ipopt.toll=1.0", "Ipopt has no option toll"),
        ("clarabel", "options.max_iter=-1", "clarabel refuses the value -1 for max_iter"),
        ("clarabel", "options.direct_solve_method=lu", "refuses the value 'lu' for direct_solve"),
        ("clarabel", "options.maxiter=1", "clarabel has no option maxiter"),
        ("highs", "options.presolve=maybe", "highs refuses the value 'maybe' for presolve"),
    ],
)
def test_a_refused_value_is_not_called_an_unknown_option(cli, small, solver, option, said):
    pytest.importorskip("highspy")
    ran = cli(
        "solve",
        small,
        "--solver",
        solver,
        "--set",
        "model_error.absolute=0",
        "--set",
        f"solve.{option}",
    )
    assert ran.code == 4 and said in ran.out + ran.err


def test_mosek_tells_a_value_from_an_option_and_returns_its_token():
    mosek = pytest.importorskip("mosek")
    from superhedge.modeling.plugins.mosek import _configure

    with mosek.Task() as task:
        assert task.getintparam(mosek.iparam.cache_license) == mosek.onoffkey.on
        _configure(task, {}, None)
        assert task.getintparam(mosek.iparam.cache_license) == mosek.onoffkey.off
        with pytest.raises(superhedge.SolverError, match="refuses the value 'many'"):
            _configure(task, {"MSK_IPAR_NUM_THREADS": "many"}, None)
        with pytest.raises(superhedge.SolverError, match="has no option MSK_IPAR_THREADS"):
            _configure(task, {"MSK_IPAR_THREADS": 1}, None)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["gurobi", "gurobi_persistent", "cplex", "cplex_persistent"])
def test_the_makers_limited_builds(solver):
    pytest.importorskip("gurobipy" if "gurobi" in solver else "cplex")
    for error in (0.0, 0.005, 0.01):
        case = samples.small(model_error={"absolute": error})
        theirs, ours = superhedge.solve(case, solver=solver), superhedge.solve(case)
        assert (theirs.status, theirs.cost) == ("optimal", pytest.approx(ours.cost, abs=2e-4))
    large = samples.book(60, model_error={"relative": 0.01}, solve={"reduce": False})
    try:
        assert superhedge.solve(large, solver=solver).status == "optimal"  # with a full licence
    except superhedge.SolverError as refusal:
        assert "past the size that this licence" in str(refusal)


def worst_slack_of(script):
    printed = subprocess.check_output([sys.executable, script], text=True, cwd="/")
    return float(printed.split()[-1])


@pytest.mark.slow
def test_keep_stores_each_rounds_problems_and_they_solve_again(cli, small, tmp_path):
    from pyomo.core import value

    from superhedge.modeling import shipped_model, solve_model

    assert cli("solve", small, "--keep", "--out", "run").code == 0
    run, second = superhedge.load_run("run"), tmp_path / "run/rounds/002"
    assert len(list((tmp_path / "run/rounds").iterdir())) == run.iterations
    master = shipped_model("master_socp").create_instance(str(second / "master.dat"))
    solve_model(master, "clarabel")
    assert value(master.cost) == pytest.approx(run.rounds["cost"][1], abs=1e-6)
    assert worst_slack_of(second / "violation.py") == pytest.approx(
        run.rounds["worst_slack"][1], rel=1e-3
    )
    assert cli("solve", small, "--out", "run", "--force").code == 0
    assert not (tmp_path / "run/rounds").exists()


def test_a_failed_problem_is_always_kept(cli, small, tmp_path, monkeypatch):
    ran = cli("solve", small, "--set", "solve.options.max_iter=2", "--out", "master")
    assert ran.code == 4 and (tmp_path / "master/failed/master.cbf").is_file()

    def broken(*_):
        raise superhedge.SolverError("broken")

    monkeypatch.setattr(Search, "run", broken)
    assert cli("solve", small, "--out", "search").code == 4
    assert worst_slack_of(tmp_path / "search/failed/violation.py") < -1


@pytest.mark.slow
def test_export_writes_the_violation_problem_of_a_hedge(cli, tmp_path):
    """A separate implementation puts its worst slack at -6.250."""
    hedge = tmp_path / "hedge.csv"
    hedge.write_text((samples.HEDGES / "robust-fails.csv").read_text().rstrip() + "\ncash,1,,0\n")
    assert cli("export", samples.path("robust"), "--hedge", hedge, "--out", "out").code == 0
    assert worst_slack_of(tmp_path / "out/violation.py") == pytest.approx(-6.250, abs=1e-3)
