"""The parts of the shipped masters are stored, tracked and trusted as the masters are."""

import shutil
from pathlib import Path

import pytest
import samples

import superhedge
from superhedge.experiments.variants import fingerprint, home_of
from superhedge.files import code
from superhedge.modeling.model_file import ModelFile

CASE = "data/small.toml"
OLD = samples.ROOT / "tests/data/release-b11d08f"
LIMIT = "    model.most = Constraint(rule=lambda m: m.weight[1] >= -5)\n"
BUILT_ON = "from superhedge.modeling import shipped_model\nmodel = shipped_model('master_lmi')\n"


@pytest.fixture(autouse=True)
def _workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(superhedge.new(tmp_path / "workspace"))


def edit(folder="models"):
    part = Path(folder, "parts/limits.py")
    part.write_text(part.read_text() + LIMIT)


def load(master):
    return superhedge.load_case(CASE, {"solve.master": str(Path(master).absolute())})


@pytest.mark.parametrize("name", code.SHIPPED)
def test_every_shipped_model_is_listed_as_released(name):
    assert code.digest_of(code.shipped_code(name)) in code.RELEASED[name]


@pytest.mark.parametrize("master", ["models/master_socp.py", "models/master_lmi.py"])
def test_an_edit_to_a_part_is_an_edit_to_the_master(master):
    before = load(master)
    edit()
    after = load(master)
    assert before.has_shipped("master") and not after.has_shipped("master")
    assert fingerprint(before, None, False) != fingerprint(after, None, False)
    assert not after.warnings
    superhedge.solve(after, out="run")
    shutil.rmtree("models")
    assert not superhedge.load_run("run").case.has_shipped("master")
    assert superhedge.solve("run/case.toml").hedge.weight[1] == pytest.approx(-5, abs=1e-4)


def test_a_file_slipped_among_the_parts_is_not_shipped():
    Path("models/parts/__init__.py").write_text("print('hello')")
    assert not load("models/master_socp.py").has_shipped("master")


def test_an_edited_part_that_is_not_used_is_named():
    edit()
    Path("built.py").write_text(BUILT_ON)
    shutil.copy("models/master_socp.py", "lone.py")
    advice = {
        "pass models/master_socp.py to --master": superhedge.load_case(CASE),
        "`from master_lmi import model` in a file in models": load("built.py"),
        "move lone.py to models": load("lone.py"),
    }
    for words, case in advice.items():
        (warning,) = case.warnings
        assert warning.startswith("models/parts/limits.py differs") and words in warning


@pytest.mark.parametrize("name", ["master_socp", "master_lmi"])
def test_a_lone_copy_takes_the_shipped_parts_and_stores_them(name):
    Path("lone.py").write_text(Path(f"models/{name}.py").read_text() + "model.mine = Var()\n")
    case = load("lone.py")
    assert {"mine", "trade_gross"} <= set(ModelFile(case.master).model.component_map())
    assert {"models/master.py", "models/parts/limits.py"} <= case.files().keys()


def test_a_base_is_stored_with_its_parts():
    Path("built.py").write_text(BUILT_ON)
    superhedge.solve(load("built.py"), out="run")
    before = superhedge.load_case("run/case.toml")
    edit("run/models/built-on")
    after = superhedge.load_case("run/case.toml")
    assert ModelFile(after.master).model.component("most") is not None
    assert fingerprint(before, None, False) != fingerprint(after, None, False)


def test_a_fault_in_a_part_names_the_part():
    part = Path("models/parts/spreads.py")
    part.write_text(part.read_text().replace("in m.quoted", "in m.qouted"))
    with pytest.raises(superhedge.InputError, match=r"spreads\.py, line \d+: AttributeError"):
        superhedge.solve(load("models/master_socp.py"))


def test_what_is_only_older_is_not_called_edited():
    assert not any("differs" in x for x in superhedge.load_run(OLD / "edited").case.warnings)
    shutil.rmtree("models/parts")
    shutil.copy(OLD / "trades/models/master.py", "models/master_socp.py")
    assert not superhedge.load_case(CASE).warnings


def test_a_case_that_was_built_on_an_older_base_is_found_again():
    stored = OLD / "edited/models"
    old = load(stored / "master.py")
    home, mark = home_of(Path("cases/base"), old, None, False)
    shutil.copytree(stored, home / "models")
    new = load(shutil.copy(stored / "master.py", "mine.py"))
    assert fingerprint(new, None, False) != mark
    assert home_of(Path("cases/base"), new, None, False) == (home, mark)
