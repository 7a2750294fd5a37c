"""--force replaces what we wrote, whole, and nothing else."""

import json
import os
import shutil
import stat
import subprocess
import sys

import pandas as pd
import pytest
import samples

import superhedge
from superhedge.solving import run_folder

posix = pytest.mark.skipif(os.name != "posix", reason="it needs links, modes and signals")
TRADE = {"units": 5000, "multiplier": 100}
# `superhedge`, killed just before its nth call that changes the disk.
DYING = """
import os, signal, sys
from superhedge.cli import main
left = int(sys.argv.pop(1))
def hook(event, given):
    global left
    if event in ("os.rename", "os.remove") and "/run/.superhedge" in str(given):
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
main()
"""


@pytest.fixture
def case(tmp_path):
    return samples.written(tmp_path, samples.small(trade=TRADE))


def add_own_things(folder):
    (folder / ".git/refs/empty").mkdir(parents=True)
    (folder / ".git/object").write_text("mine")
    (folder / ".git/object").chmod(0o444)
    (folder / "notes").mkdir(mode=0o700)
    (folder / "link").symlink_to("../case.toml")
    (folder / "dangling").symlink_to("nowhere")
    (folder / "script.sh").write_text("mine")
    (folder / "script.sh").chmod(0o750)
    if (folder / "models").is_dir():
        (folder / "models/mine.py").write_text("mine")
    folder.chmod(0o750)


def own_things(folder):
    names = [".git", ".git/refs/empty", ".git/object", "notes", "link", "dangling", "script.sh"]
    found = {
        x: (folder / x).lstat() for x in (*names, "models/mine.py") if os.path.lexists(folder / x)
    }
    kept = {x: (s.st_mode, s.st_ino, s.st_mtime_ns) for x, s in found.items()}
    return kept, stat.S_IMODE(folder.stat().st_mode)


def is_whole(folder):
    """Whether the run opens, and the orders beside it are its own."""
    run, orders = superhedge.load_run(folder), pd.read_csv(folder / "trades.csv")
    held = pd.read_csv(folder / "rounded-hedge.csv")
    paid = run.case.setting().with_cash().cost(held.weight.to_numpy())
    return abs(orders.amount.sum() / 5000 - paid) < 1e-3 and 0 <= paid - run.cost < 0.05


@pytest.mark.slow
@posix
@pytest.mark.parametrize("command", ["solve", "trades", "export"])
def test_what_the_user_put_there_stays_as_it_was(cli, case, tmp_path, command):
    assert cli(command, case, "--out", "run").code == 0
    add_own_things(tmp_path / "run")
    before = own_things(tmp_path / "run")
    assert cli(command, case, "--out", "run", "--force", "--set", "option.rebate=0.1").code == 0
    assert own_things(tmp_path / "run") == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "run"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name", "text"),
    [
        ("solve", "result.json", '{"accuracy": 0.9}'),
        ("trades", "result.json", '{"format": 1, "files": ["a"], "status": "done"}'),
        ("trades", "trades.csv", "date,ticker,shares\n"),
        ("export", "export.json", "[]"),
    ],
)
def test_a_file_of_the_same_name_is_not_ours(cli, case, tmp_path, command, name, text):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text(text)
    superhedge.solve(case, out="run")
    for hedge in [[]] + [["run"]] * (command == "trades"):
        assert cli(command, case, *hedge, "--out", "out", "--force").code == 2
        assert [(x.name, x.read_text()) for x in (tmp_path / "out").iterdir()] == [(name, text)]


def test_the_users_own_trades_in_our_folder(cli, case, tmp_path):
    superhedge.solve(case, out="run")
    (tmp_path / "run/trades.csv").write_text("my fills")
    assert cli("solve", case, "--out", "run", "--force").code == 0
    ran = cli("trades", case, "--out", "run", "--force")
    assert ran.code == 2 and "trades.csv: was not written by superhedge" in ran.err
    assert (tmp_path / "run/trades.csv").read_text() == "my fills"


@pytest.mark.slow
def test_a_new_run_takes_the_old_orders_and_report_with_it(cli, tmp_path):
    shutil.copytree(samples.ROOT / "tests/data/release-13564eb/trades", tmp_path / "run")
    superhedge.report("run", paths=100)
    assert (
        cli("solve", samples.written(tmp_path, samples.small()), "--out", "run", "--force").code
        == 0
    )
    listed = json.loads((tmp_path / "run/result.json").read_text())["files"]
    found = {x.relative_to(tmp_path / "run").as_posix() for x in (tmp_path / "run").rglob("*.*")}
    assert found == {*listed, "result.json"}


@pytest.mark.slow
def test_orders_never_join_another_hedges_run(cli, case):
    superhedge.solve(case, out="run")
    superhedge.solve(case, overrides={"option.rebate": 0.5}, out="other")
    ran = cli("trades", case, "other", "--out", "run", "--force")
    assert ran.code == 2 and "another hedge" in ran.err
    assert cli("trades", case, "run", "--out", "run").code == 0


@posix
@pytest.mark.slow
def test_a_kill_at_any_step_leaves_a_whole_run(cli, case, tmp_path):
    cli("trades", case, "--out", "run")
    add_own_things(folder := tmp_path / "run")
    before, rebates = own_things(folder), set()
    flags = [case, "--out", "run", "--force", "--no-certify", "--set", "option.rebate=0.5"]
    for step in range(1, 99, 9):
        command = [sys.executable, "-c", DYING, str(step), "trades", *flags]
        code = subprocess.run(command, capture_output=True).returncode
        assert is_whole(folder) and own_things(folder) == before
        rebates.add(superhedge.load_run(folder).case.tables.option.rebate)
        if not code:
            break
    assert not code and step > 4 and rebates == {0, 0.5}
    assert not list(folder.glob(".superhedge*"))


@posix
@pytest.mark.slow
def test_two_at_once_leave_one_whole_run(cli, case, tmp_path):
    cli("trades", case, "--out", "run")
    command = [sys.executable, "-m", "superhedge", "trades", case, "--out", "run", "--force"]
    for _ in range(2):
        both = [subprocess.Popen([*command, "--set", f"option.rebate={x}"]) for x in (0.5, 1)]
        assert [one.wait() for one in both] == [0, 0] and is_whole(tmp_path / "run")


def test_a_draft_whose_name_is_taken_at_the_last_moment_gets_another(case, tmp_path, monkeypatch):
    result = superhedge.solve(case, out=tmp_path / "run")
    ours, theirs = (run_folder.Destination(tmp_path / "run", force=True) for _ in range(2))

    def overtaken(*arguments):
        monkeypatch.undo()
        theirs.checkpoint(result)
        run_folder.write_folder(*arguments)

    monkeypatch.setattr(run_folder, "write_folder", overtaken)
    ours.checkpoint(result)
    assert (theirs.draft.name, ours.draft.name) == ("run-unfinished", "run-unfinished-2")
