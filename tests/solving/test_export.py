"""Each exported file is read by something that shares no code with its writer."""

from pathlib import Path

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
import samples
from scipy import sparse

import superhedge
from superhedge.files.profiles import find_profile
from superhedge.modeling import shipped_model
from superhedge.modeling.formats.dat import to_dat

EDITED = """
from pyomo.core import Any, Constraint, Param
from superhedge.modeling import shipped_model

model = shipped_model("master_socp")
model.fee = Param()
model.cap = Param(["call", "put", "cash"], default=1e6)
model.label = Param(within=Any)
model.capped = Constraint(
    model.instruments, rule=lambda m, i: m.weight[i] <= m.cap[m.kind[i]]
)
plain = model.cost.rule
model.del_component("cost")


@model.Objective()
def cost(m):
    return plain(m, None) + m.fee
"""
CASES = {
    "socp": ("socp", {"hedge": {"cash": True}}),
    "lmi": ("lmi", {"model_error": {"relative": 0.01}}),
    "linear": ("lmi", {"model_error": {"absolute": 0}}),
    "sub": ("socp", {"hedge": {"side": "sub", "cash": True}, "option": {"rebate": 8}}),
    "edited": (None, {"parameters": {"fee": -0.5, "cap": {"call": 3}, "label": "desk #1; a"}}),
}


@pytest.fixture(scope="module", params=CASES)
def done(request, tmp_path_factory):
    folder, (master, tables) = tmp_path_factory.mktemp("export"), CASES[request.param]
    (folder / "edited.py").write_text(EDITED)
    master = master or folder / "edited.py"
    done = superhedge.export(samples.small(**tables), folder / "out", master=master)
    assert (done.status, done.skipped) == ("optimal", {})
    assert done.cost > 0.1
    return done


def solve_sdpa(path):
    lines = [line.split() for line in path.read_text().splitlines()]
    sizes, cost = [int(size) for size in lines[2]], np.array(lines[3], float)
    assert (int(lines[0][0]), int(lines[1][0])) == (len(cost), len(sizes))
    blocks = [np.zeros((len(cost) + 1, abs(size), abs(size))) for size in sizes]
    for *place, entry in lines[4:]:
        k, block, i, j = map(int, place)
        assert 1 <= i <= j
        assert blocks[block - 1][k, i - 1, j - 1] == 0
        blocks[block - 1][k, i - 1, j - 1] = blocks[block - 1][k, j - 1, i - 1] = float(entry)
    rows, cones = [], []
    for size, block in zip(sizes, blocks, strict=True):
        i, j = np.tril_indices(size) if size > 0 else np.diag_indices(-size)
        rows.append((block[:, i, j] * np.where(i == j, 1, 2**0.5)).T)
        cones.append(
            clarabel.PSDTriangleConeT(size) if size > 0 else clarabel.NonnegativeConeT(-size)
        )
    stacked, settings = -np.vstack(rows), clarabel.DefaultSettings()
    settings.verbose = False
    flat, matrix = sparse.csc_matrix((len(cost), len(cost))), sparse.csc_matrix(stacked[:, 1:])
    solution = clarabel.DefaultSolver(flat, cost, matrix, stacked[:, 0], cones, settings).solve()
    assert str(solution.status) == "Solved"
    return solution.obj_val, np.array(solution.x)


def solve_dat(model, folder):
    instance = model.create_instance(str(folder / "master.dat"))
    results = pyo.SolverFactory("clarabel").solve(
        instance, options=find_profile("clarabel").options
    )
    assert pyo.check_optimal_termination(results)
    return instance


def own_model(folder):
    names = {}
    exec((folder / "master.py").read_text(), names)
    return names["model"]


def test_sdpa(done):
    assert done.side * solve_sdpa(done.folder / "master.dat-s")[0] == pytest.approx(
        done.cost, abs=1e-5
    )


def test_dat_and_cbf(done):
    instance = solve_dat(own_model(done.folder), done.folder)
    assert done.side * pyo.value(instance.cost) == pytest.approx(done.cost, abs=1e-6)
    mosek = pytest.importorskip("mosek")
    x = np.zeros(len(done.variables))
    x[done.variables.cbf] = [instance.find_component(v).value for v in done.variables.variable]
    with mosek.Task() as task:
        task.readdata(str(done.folder / "master.cbf"))
        assert (task.getobjsense() == mosek.objsense.minimize) == (done.side > 0)

        def judge(point):
            task.putxx(mosek.soltype.itr, point)
            which = mosek.soltype.itr
            rows = np.zeros(task.getnumcon())
            for i, j, a in zip(*task.getatrip(), strict=True):
                rows[i] += a * point[j]
            task.putxcslice(which, 0, len(rows), rows)
            objective, *violations = task.getsolutioninfonew(which)[:8]
            return objective, max(violations)

        assert judge(x) == pytest.approx((done.cost, 0), abs=1e-6)
        assert judge(x - 0.01 * done.side * np.array(task.getc()))[1] > 1e-4
        # Without its margin, a hedge meets the linear rows and breaks only the cones.
        if len(instance.factors) and instance.component("margin") is not None:
            x[done.variables.cbf[done.variables.variable == "margin[0]"]] = 0
            assert judge(x)[1] > 1e-3


def test_one_dat_serves_both_masters_and_gives_the_hedge(cli, tmp_path):
    case = samples.written(tmp_path, samples.small())
    ran, solved = cli("export", case, "--json"), superhedge.solve(case)
    folder = Path(ran.json["folder"])
    assert (ran.code, folder) == (0, Path("runs/out/case-export"))
    assert ran.json["cost"] == pytest.approx(solved.cost, abs=1e-9)
    for name in ("master_socp", "master_lmi"):
        instance = solve_dat(shipped_model(name), folder)
        assert pyo.value(instance.cost) == pytest.approx(solved.cost, abs=1e-6)
    columns = np.genfromtxt(folder / "columns.csv", delimiter=",", names=True)[: len(solved.hedge)]
    weights = solve_sdpa(folder / "master.dat-s")[1][columns["sdpa"].astype(int) - 1]
    assert weights == pytest.approx(solved.hedge.weight.to_numpy(), abs=1e-3)
    assert columns["strike"].tolist() == solved.hedge.strike.tolist()


def test_dat_keeps_awkward_values(tmp_path):
    model = pyo.AbstractModel()
    model.item = pyo.Param(range(7), within=pyo.Any)
    items = [-np.inf, 1e-300, 0.1 + 0.2, "a b", "12", "it's", True]
    (tmp_path / "a.dat").write_text(to_dat(model, {"item": items, "undeclared": 1}))
    assert list(model.create_instance(str(tmp_path / "a.dat")).item.values()) == items


def test_an_integer_master_has_no_sdpa_file(cli, tmp_path):
    mosek = pytest.importorskip("mosek")
    master = samples.ROOT / "models" / "examples" / "whole_lots.py"
    case = samples.written(tmp_path, samples.small())
    ran = cli("export", case, "--master", master, "--initial", "--out", "out")
    assert ran.code == 0
    assert "master.dat-s is not written: SDPA files have no integer" in ran.err
    assert not Path("out/master.dat-s").exists()
    with mosek.Task() as task:
        task.readdata("out/master.cbf")
        assert task.getnumintvar() == 10


def test_only_an_export_is_replaced_and_only_by_force(cli, tmp_path):
    command = "export", samples.written(tmp_path, samples.small()), "--initial", "--out"
    assert [cli(*command, "a", *force).code for force in ([], [], ["--force"])] == [0, 2, 0]
    Path("a/export.json").unlink()
    assert cli(*command, "a", "--force").code == 2
    assert Path("a/master.cbf").exists()


def test_an_infeasible_master_is_exported(cli, tmp_path):
    case = samples.written(tmp_path, samples.small())
    ran = cli("export", case, "--set", "hedge.bounds=[-0.1, 0.1]", "--out", "a", "--json")
    assert (ran.code, ran.json["status"], ran.json["cost"]) == (3, "infeasible", None)
    instance = shipped_model("master_socp").create_instance("a/master.dat")
    assert (
        pyo.SolverFactory("clarabel").solve(instance).solver.termination_condition == "infeasible"
    )


def test_a_run_folder_is_exported_unless_it_holds_code(tmp_path):
    run = superhedge.solve(samples.small(), out=tmp_path / "run")
    assert superhedge.export(run.folder, tmp_path / "a").cost == pytest.approx(run.cost, abs=1e-4)
    master = samples.ROOT / "models" / "examples" / "vega_band.py"
    run = superhedge.solve(samples.small(), master=master, out=tmp_path / "own")
    with pytest.raises(superhedge.InputError, match="Python files of its own"):
        superhedge.export(run.folder, tmp_path / "b")
