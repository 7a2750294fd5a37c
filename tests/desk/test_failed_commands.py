"""A command that fails leaves what was there, and any folder can take a result."""

import contextlib
import itertools
import os
import shutil
import subprocess
import sys

import pytest
import samples
from failing_disk import Killed, failing

import superhedge
from superhedge.cases.portfolios.positions import read_position
from superhedge.solving import checkpoints, run_folder

TRADE = {"units": 5000, "multiplier": 100}


def contents(folder, pattern="**/*"):
    files = (x for x in folder.glob(pattern) if x.is_file() and ".superhedge" not in str(x))
    return {x.relative_to(folder).as_posix(): x.read_bytes() for x in files}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A case, and a folder with its run and orders."""
    folder = tmp_path_factory.mktemp("stored")
    case = samples.written(folder, samples.small(trade=TRADE))
    result = superhedge.solve(case, out=folder / "run")
    superhedge.trades(case, result, certify=False).save(folder / "run")
    return case, folder / "run"


@pytest.fixture
def case(stored, tmp_path):
    shutil.copytree(stored[1], tmp_path / "run")
    return stored[0]


@pytest.mark.parametrize("command", [["solve"], ["trades", "--position", "run/position.csv"]])
def test_a_run_without_a_hedge_leaves_the_earlier_one(cli, case, tmp_path, command):
    before = contents(tmp_path / "run")
    limits = ["--set", "solve.max_iterations=1", "--set", "uncertainty.gap=0.02"]
    ran = cli(*command, case, "--out", "run", "--force", *limits, "--json")
    assert (ran.code, ran.json["folder"]) == (1, "run-unfinished")
    assert contents(tmp_path / "run") == before
    assert superhedge.load_run("run-unfinished").status == "iteration_limit"


def test_only_force_lets_a_resumed_run_drop_orders(cli, case, tmp_path):
    ran = cli("solve", case, "--resume", "run")
    assert ran.code == 2 and "--force" in ran.err and (tmp_path / "run/position.csv").exists()


@pytest.mark.parametrize(
    "command",
    [
        ["solve"],
        pytest.param(["trades", "--no-certify"], marks=pytest.mark.slow),
        ["export", "--initial"],
    ],
)
def test_the_working_folder_takes_a_result_and_then_another(
    cli, stored, tmp_path, monkeypatch, command
):
    monkeypatch.setattr(checkpoints, "CHECKPOINT_SECONDS", 0)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert cli(*command, stored[0], "--out", ".").code == 0
    names = sorted(tmp_path.rglob("*"))
    assert cli(*command, stored[0], "--out", ".", "--force").code == 0
    assert sorted(tmp_path.rglob("*")) == names


def test_a_file_that_the_user_puts_beside_a_checkpoint_stays(case, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "CHECKPOINT_SECONDS", 0)
    notes = tmp_path / "run-unfinished/notes.txt"
    superhedge.solve(case, out=tmp_path / "run", force=True, progress=lambda _: notes.touch())
    assert list(notes.parent.iterdir()) == [notes]


@pytest.mark.parametrize(
    "opening",
    [
        superhedge.load_run,
        lambda run: read_position(run / "position.csv"),
        lambda run: superhedge.load_case(run / "case.toml"),
    ],
)
def test_every_way_into_a_run_finishes_its_write(case, tmp_path, opening):
    run = superhedge.load_run(tmp_path / "run")
    orders = contents(tmp_path / "run", "position.csv") | contents(tmp_path / "run", "trades.csv")
    before = contents(tmp_path / "run").keys() - {"orders.json", "rounded-hedge.csv"}
    for step in (2, 12, 25):
        with failing("kill", step, calls=["replace"]), pytest.raises(Killed):
            run_folder.save(run, tmp_path / "run", replace=True, more=orders)
        opening(tmp_path / "run")
        assert contents(tmp_path / "run").keys() == before
        assert not list((tmp_path / "run").glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["once", "kill"])
def test_orders_in_the_users_folder_are_all_old_or_all_new(stored, tmp_path, fault):
    case, run = stored
    old, new = (
        superhedge.trades(case, run, overrides={"trade.units": units}, certify=False)
        for units in (5000, 20000)
    )
    versions = [
        {k: x.encode() for k, x in one.files().items()} | {"notes": b""} for one in (old, new)
    ]
    seen = set()
    for step in itertools.count(1):
        (desk := tmp_path / str(step)).mkdir()
        (desk / "notes").touch()
        old.save(desk)
        with failing(fault, step) as disk, contextlib.suppress(superhedge.InputError, Killed):
            new.save(desk, force=True)
        read_position(desk / "position.csv")
        seen.add(versions.index(contents(desk)))
        if not disk.failed:
            break
    assert seen == {0, 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("run", "experiment-format-1/sweep.toml"),
        ("backtest", "release-13564eb/example-backtest.toml"),
    ],
)
def test_a_table_and_its_report_stay_until_new_ones_replace_them(cli, tmp_path, command, name):
    source = samples.ROOT / "tests/data" / name
    shutil.copytree(source.parent, tmp_path, dirs_exist_ok=True)
    shutil.copy(samples.ROOT / "data/example-history.csv", tmp_path)
    out = tmp_path / ("out" if command == "run" else "backtest")
    before = contents(out, "*")
    words = command, source.name, "--out", out
    with failing("once", 2, calls=["fsync"]):
        assert cli(*words).code == 2
    assert contents(out, "*") == before
    assert cli(*words).code == 0
    assert contents(out, "*") != before


def test_a_workspace_can_be_made_where_a_first_attempt_was_killed(tmp_path):
    with failing("kill", 3, calls=["fsync"]), pytest.raises(Killed):
        superhedge.new(tmp_path)
    assert (superhedge.new(tmp_path) / "data/small.toml").is_file()


MOUNTS = """
mkdir volume bound kept lower upper work overlay
mount -t tmpfs none volume && mount --bind kept bound || exit 77
cp -r "$RUN"/. lower
mount -t overlay none -o lowerdir=lower,upperdir=upper,workdir=work overlay || exit 77
set -ex
solve() { "$PYTHON" -m superhedge solve "$CASE" --force --out "$@"; }
"$PYTHON" -m superhedge trades "$CASE" --no-certify --out volume
test -f volume/trades.csv
solve overlay
test ! -e overlay/trades.csv
solve bound
mkdir bound/data
mount -t tmpfs none bound/data
echo mine >bound/data/notes
solve bound
test -f bound/data/notes
cp -r volume before
mount --bind before/models volume/models
solve volume && exit 1
diff -r -x unfinished before volume
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("unshare"), reason="it needs Linux's mount namespaces")
def test_volumes_and_overlays(stored, tmp_path):
    unshare = ["unshare", "--map-root-user", "--mount"]
    names = os.environ | {"PYTHON": sys.executable, "CASE": str(stored[0]), "RUN": str(stored[1])}
    if subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("this machine allows no mounts")
    code = subprocess.run([*unshare, "sh", "-c", MOUNTS], cwd=tmp_path, env=names).returncode
    if code == 77:
        pytest.skip("this machine allows no mounts")
    assert code == 0
