import subprocess
import sys
from pathlib import Path

import pages
import pytest
import samples

import superhedge
from superhedge.modeling.plugins import Mosek

for package in ("scs", "highspy", "pyscipopt", "mosek"):
    pytest.importorskip(package)
LINEAR = {"model_error": {"absolute": 0}}


@pytest.mark.parametrize(
    ("solver", "master", "spot", "tables"),
    [
        ("scs", "socp", 1.1, {}),
        ("scs", "lmi", 60_000, {}),
        ("scip", "socp", 1.1, {}),
        ("scip", "socp", 60_000, {"hedge": {"cash": True}}),
        ("highs", "socp", 1.1, LINEAR),
        ("highs", "lmi", 60_000, LINEAR | {"hedge": {"cash": True}}),
        ("mosek", "socp", 1.1, {}),
        ("mosek", "lmi", 60_000, {}),
    ],
)
@pytest.mark.slow
def test_solvers_agree(cli, tmp_path, solver, master, spot, tables):
    if solver == "mosek" and (obstacle := Mosek().obstacle()):
        pytest.skip(obstacle)
    case = samples.written(tmp_path, samples.small(spot, **tables))
    ran = cli("solve", case, "--solver", solver, "--master", master, "--json")
    assert (ran.code, ran.json["status"]) == (0, "optimal")
    assert ran.json["cost"] == pytest.approx(superhedge.solve(case).cost, abs=2e-6 * spot)
    multipliers = superhedge.load_run(ran.json["folder"]).scenarios.multiplier
    assert (multipliers > 0).all() if solver != "scip" else multipliers.isna().all()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--solver", "highs"], "model_error[0] is a second-order cone"),
        (["--solver", "scip", "--master", "lmi"], "semidefinite cone lmi[0]"),
        (["--solver", "clarabell"], "no profile or Pyomo solver is named 'clarabell'"),
    ],
)
def test_a_solver_says_why_not(cli, tmp_path, flags, words):
    ran = cli("solve", samples.written(tmp_path, samples.small()), *flags, "--json")
    assert ran.code == 4
    assert words in ran.json["message"]


def test_a_missing_licence(cli, tmp_path):
    if Mosek().available():
        pytest.skip("MOSEK has a licence")
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--solver", "mosek")
    assert ran.code == 4
    assert "MOSEKLM_LICENSE_FILE" in ran.err
    assert "mosek.lic" in superhedge.solvers().set_index("name").reason["mosek"]


def test_missing_packages_come_with_their_pip_command(tmp_path):
    packages = {"highs": "highspy", "mosek": "mosek", "scip": "pyscipopt", "scs": "scs"}
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({list(packages.values())}))\n"
        "from superhedge.cli import main; main()"
    )
    command = [sys.executable, "-c", script, "solvers"]
    out = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    for name, package in packages.items():
        assert any(
            line.startswith(name) and line.endswith(f"pip install {package}")
            for line in out.splitlines()
        )


def test_the_list_has_the_workspaces_profiles_even_broken_ones(cli):
    Path("solvers").mkdir()
    Path("solvers/mine.toml").write_text('pyomo = "scs"')
    Path("solvers/broken.toml").write_text("pyomo = 3")
    rows = {row["name"]: row for row in cli("solvers", "--json").json["solvers"]}
    assert all(rows[name]["usable"] for name in ("clarabel", "scs", "highs", "scip", "mine"))
    assert not rows["broken"]["usable"]
    assert "broken.toml" in rows["broken"]["reason"]


@pytest.mark.slow
def test_the_page(cli):
    printed = pages.run_page("solvers.md", cli)
    assert "mosek_conic" in printed[0]
    assert "optimal" in printed[-1]


def test_a_log_longer_than_a_pipe_does_not_hang_scip():
    pytest.importorskip("pyscipopt")
    script = """
import numpy as np, pyomo.environ as pyo
from superhedge.modeling.plugins.foreign import ForeignSolver
m, sizes = pyo.ConcreteModel(), np.random.default_rng(0).integers(1, 99, (3, 18)).tolist()
m.x, m.miss = pyo.Var(range(18), within=pyo.Binary), pyo.Var(range(3), bounds=(0, None))
m.split = pyo.ConstraintList()
for i, row in enumerate(sizes):
    m.split.add(sum(a * m.x[j] for j, a in enumerate(row)) + m.miss[i] == sum(row) // 2)
m.least = pyo.Objective(expr=sum(m.miss.values()))
ForeignSolver("scip_direct").solve(m, options={"display/freq": 1}, tee=True)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert ran.returncode == 0 and len(ran.stdout) > 2**16
