"""Edits that must not go wrong in silence: names, data, helper modules and bases."""

import logging
import pickle
import shutil
from pathlib import Path

import pytest
import samples

import superhedge
from superhedge.errors import InputError
from superhedge.experiments.variants import fingerprint
from superhedge.files import to_toml
from superhedge.files.code import Code
from superhedge.modeling.model_file import ModelFile

HEAD = """from pyomo.core import *
from superhedge.modeling import shipped_model
model = shipped_model("master_socp")
"""
REBALANCE = samples.ROOT / "data" / "rebalance.toml"
SHIPPED = (samples.ROOT / "models" / "master_socp.py").read_text()


@pytest.fixture(autouse=True)
def _workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("case.toml", to_toml(samples.small()))


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


def load(**parameters):
    return superhedge.load_case(samples.small(parameters=parameters))


@pytest.mark.parametrize(
    ("line", "other"),
    [
        ("model.spread = Constraint(rule=lambda m: m.weight[1] <= 9)", "spreads.py"),
        ("model.add_component('at_maturity', Var())", "master_socp.py"),
        ("model.late = BuildAction(rule=lambda m: setattr(m, 'margin', Var()))", "master_socp.py"),
    ],
)
def test_a_clash_names_both_places(cli, line, other):
    ran = cli("solve", "case.toml", "--master", write("mine.py", HEAD + line))
    assert ran.code == 2
    assert "mine.py, line 4" in ran.err and f"{other}, line" in ran.err


def test_a_clash_is_refused_though_logging_is_off(monkeypatch):
    logger = logging.getLogger("pyomo.core")
    monkeypatch.setattr(logger, "disabled", True)
    logging.disable()
    try:
        with pytest.raises(InputError, match="`cost` is already the name"):
            ModelFile(Code.read(write("mine.py", HEAD + "model.cost = Var()")))
        assert logger.disabled and logger.propagate and logger.manager.disable == logging.CRITICAL
    finally:
        logging.disable(logging.NOTSET)


def test_the_manual_lists_every_name():
    page = "".join((samples.ROOT / "docs" / x).read_text() for x in ("models.md", "books.md"))
    for name in ("socp", "lmi"):
        model = ModelFile(Code.read(samples.ROOT / "models" / f"master_{name}.py")).model
        assert [
            x for x in model.component_map() if f"`{x}`" not in page and f"`{x}[" not in page
        ] == []


def test_every_form_of_data_is_matched_by_terms():
    write("held.csv", "strike,maturity,weight\n120,0.5,2\n100,1,1\n77,1,0\n")
    rows = [{"maturity": 0.5, "strike": 120, "x": 2.0}, {"maturity": 1, "strike": 100, "x": 1.0}]
    forms = [{"table": "held.csv"}, {"call 0.5 120": 2.0, ("call", 1, 100): 1.0}, rows]
    cases = [load(held=form) for form in forms]
    assert [case.setting().parameters for case in cases] == [{"held": {0: 1, 3: 2}}] * 3
    write("held.csv", "strike,maturity,weight\n120,0.5,3\n")
    marks = [fingerprint(x, None, False) for x in (*cases, load(held=forms[0]))]
    assert marks[0] == marks[1] == marks[2] != marks[3]


@pytest.mark.parametrize("title", ["Book,,\n,,\n", "# Exported: 2026-01-23\n# Desk: A\n"])
def test_a_table_of_data_may_have_a_title(title):
    write("held.csv", f"{title}strike,maturity,weight\n120,0.5,2\n")
    assert load(held={"table": "held.csv"}).setting().parameters == {"held": {3: 2}}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("121,1,1", "line 2: the 121 call .* not among"), ("120,1,1\n120,1,2", "line 3: .* twice")],
)
def test_rows_that_do_not_match(rows, cause):
    write("held.csv", f"strike,maturity,weight\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        load(held={"table": "held.csv"})


def test_rebalancing_an_optimal_hedge_costs_nothing(cli):
    ran = cli("solve", REBALANCE, "--out", "first")
    assert ran.code == 0 and "edited objective" in ran.out and "the premium with cash" in ran.out
    held = {"table": str(Path("first/hedge.csv").absolute()), "column": "weight"}
    again = superhedge.solve(REBALANCE, overrides={"parameters.held": held}, out="second")
    assert again.cost == pytest.approx(0, abs=1e-3) and again.premium > 1
    shutil.rmtree("first")
    assert superhedge.solve("second/case.toml").premium == pytest.approx(again.premium)


def test_helpers_and_bases_travel_and_are_stored():
    write("own/lib/__init__.py", "from .limits import MOST")
    write("own/lib/limits.py", "MOST = 0.9\nopen('ran', 'w').close()")
    rule = "import lib\nmodel.most = Constraint(rule=lambda m: m.weight[0] <= lib.MOST + 9)"
    choice = {"solve.master": str(write("own/mine.py", HEAD + rule))}
    case = superhedge.load_case("case.toml", choice)
    write("own/lib/limits.py", "MOST = 1 / 0")
    changed = superhedge.load_case("case.toml", choice)
    assert fingerprint(case, None, False) != fingerprint(changed, None, False)
    with pytest.raises(InputError, match=r"limits\.py, line 1: ZeroDivisionError"):
        ModelFile(changed.master)
    shutil.rmtree("own")
    result = superhedge.solve(pickle.loads(pickle.dumps(case)), out="run")
    assert "untracked" not in result.choices
    Path("ran").unlink()
    assert superhedge.load_run("run").case.files() == case.files()
    assert not Path("ran").exists()
    write("run/models/master/built-on/master_socp.py", SHIPPED + "model.older = Var()")
    assert (
        ModelFile(superhedge.load_case("run/case.toml").master).model.component("older") is not None
    )


def test_an_edited_base_is_named_and_can_be_built_on():
    write("models/master_socp.py", SHIPPED + "model.mine = Var()")
    choice = {"solve.master": str(write("models/more.py", HEAD))}
    (warning,) = superhedge.load_case("case.toml", choice).warnings
    assert "from master_socp import model" in warning
    write("models/more.py", "from master_socp import model")
    case = superhedge.load_case("case.toml", choice)
    assert not case.warnings and ModelFile(case.master).model.component("mine") is not None


@pytest.mark.slow
def test_a_sweep_never_reuses_what_read_an_untracked_file():
    lines = f"""from pathlib import Path
fee = float(Path({str(Path("fee.txt").absolute())!r}).read_text())
model.del_component("cost")
model.cost = Objective(rule=lambda m: fee + sum(m.ask[i] * m.weight[i] for i in m.instruments))
"""
    write("mine.py", HEAD + lines)
    write("sweep.toml", 'base = "case.toml"\n[set]\nsolve.master = "mine.py"')
    for fee in (1, 2):
        write("fee.txt", str(fee))
        (row,) = superhedge.run("sweep.toml", workers=1).rows
        assert row["cost"] - row["premium"] == pytest.approx(fee, abs=1e-5)
        assert "`read_text`" in row["warnings"] and "mine.py, line 5" in row["warnings"]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("x = open('a').read()", "open"),
        ("x = open('a', 'a+')", "open"),
        ("import numpy as np\nx = np.loadtxt('a')", "loadtxt"),
        ("from pandas import read_csv as table", "read_csv"),
        ("import os\nx = os.environ['FEE']", "environ"),
        ("import sqlite3", "sqlite3"),
        ("import sys\nsys.path.append('..')\nimport house_rules", "house_rules"),
        ("import superhedge as sh\nx = sh.calibrate('a.csv')", "superhedge.calibrate"),
        ("from superhedge import calibrate", "superhedge.calibrate"),
        ("import numpy as np, superhedge\nx = superhedge.HestonPricer(), np.linalg.solve", None),
        ("if __name__ == '__main__':\n    import sqlite3\n    open('a')", None),
        ("if __name__ == '__main__':\n    pass\nelse:\n    open('a')", "open"),
        ("spread = open_interest = loading = open('log', 'w')", None),
    ],
)
def test_what_may_read_is_found_in_a_helper_too(text, name):
    write("helper.py", text)
    found = Code.read(write("mine.py", "import helper")).untracked
    assert [x.split("`")[1] for x in found] == ([name] if name else [])


def test_no_shipped_model_or_example_is_untracked():
    models = samples.ROOT / "models"
    paths = [*models.glob("*.py"), *models.glob("examples/*.py")]
    assert [x for path in paths for x in Code.read(path).untracked] == []
