"""Stops, full disks and input that is too large."""

import contextlib
import errno
import os
import signal
import subprocess
import sys

import pytest
import samples

import superhedge
from superhedge.modeling.nlp.ipopt import CompiledCallbacks
from superhedge.solving import checkpoints
from superhedge.solving.run_folder import save


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def unbroken():
    return superhedge.solve(samples.small())


def ctrl_c(row):
    if row["iteration"] == 3:
        raise KeyboardInterrupt


def test_ctrl_c_keeps_the_earlier_run_and_can_be_resumed(tmp_path, unbroken):
    superhedge.solve(samples.small(model_error={"absolute": 0}), out=tmp_path / "run")
    before = contents(tmp_path / "run")
    with pytest.raises(KeyboardInterrupt):
        superhedge.solve(samples.small(), out=tmp_path / "run", force=True, progress=ctrl_c)
    assert contents(tmp_path / "run") == before
    stopped = superhedge.load_run(tmp_path / "run-unfinished")
    assert (stopped.status, stopped.iterations, stopped.safe_cost) == ("unfinished", 3, None)
    assert stopped.cost == unbroken.rounds.cost[2]
    assert len(stopped.hedge) == 5
    with pytest.raises(superhedge.InputError, match=r"case\.toml: differs"):
        superhedge.solve(samples.small(market={"rate": 0.04}), resume=stopped.folder)
    resumed = superhedge.solve(samples.small(), resume=stopped.folder)
    assert (resumed.status, resumed.cost) == ("optimal", pytest.approx(unbroken.cost, abs=1e-6))
    assert resumed.rounds.cost.tolist() == pytest.approx(unbroken.rounds.cost.tolist(), abs=1e-6)
    assert superhedge.load_run(stopped.folder).status == "optimal"


def test_a_limit_can_be_resumed(cli, tmp_path, unbroken):
    case = samples.written(tmp_path, samples.small())
    assert cli("solve", case, "--set", "solve.max_iterations=2", "--out", "run").code == 1
    (tmp_path / "run/notes.txt").write_text("mine")
    ran = cli("solve", case, "--resume", "run", "--json")
    assert (tmp_path / "run/notes.txt").read_text() == "mine"
    assert (ran.code, ran.json["cost"]) == (0, pytest.approx(unbroken.cost, abs=1e-4))


def test_checkpoints_come_without_warning_and_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "CHECKPOINT_SECONDS", 0)
    superhedge.solve(samples.small(solve={"max_iterations": 1}), out=tmp_path / "run")
    seen = []

    def look(row):
        seen.append(superhedge.load_run(tmp_path / "run-unfinished").iterations)

    result = superhedge.solve(samples.small(), out=tmp_path / "run", force=True, progress=look)
    assert seen == list(range(1, result.iterations + 1))
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_real_ctrl_c_has_no_traceback(tmp_path):
    command = [
        sys.executable,
        "-m",
        "superhedge",
        "solve",
        samples.path("robust"),
        "--master",
        "lmi",
    ]
    with subprocess.Popen(
        [*command, "--out", tmp_path / "run"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        next(line for line in process.stderr if line.lstrip().startswith("1 "))
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert (process.returncode, "--resume" in said, "Traceback" in said) == (130, True, False)
    assert superhedge.load_run(tmp_path / "run").status == "unfinished"


def test_a_full_disk_loses_neither_run(cli, tmp_path, monkeypatch):
    case = samples.written(tmp_path, samples.small())
    assert cli("solve", case, "--out", "run").code == 0
    before = contents(tmp_path)

    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    ran = cli("solve", case, "--out", "run", "--force")
    assert (ran.code, "Super-hedge" in ran.out) == (2, True)
    assert "space" in ran.err or "full" in ran.err
    assert contents(tmp_path) == before


def test_an_unwritable_folder_is_refused_before_solving(cli, tmp_path):
    ran = cli("solve", samples.written(tmp_path, samples.small()), "--out", "case.toml/run")
    assert (ran.code, "cannot be written" in ran.err, "round" in ran.err) == (2, True, False)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(1, 120 + k) for k in range(2001)], "2,001 instruments; the limit is 2,000"),
        ([(k / 101, 120) for k in range(1, 102)], "101 expiries; the limit is 100"),
    ],
)
def test_too_many_instruments_are_refused(tmp_path, rows, words):
    (tmp_path / "calls.csv").write_text(
        "maturity,strike\n" + "".join(f"{m},{k}\n" for m, k in rows)
    )
    with pytest.raises(superhedge.InputError, match=words):
        superhedge.load_case(samples.small(hedge={"instruments": tmp_path / "calls.csv"}))


@pytest.mark.slow
def test_a_fresh_process_gives_the_same_hedge(tmp_path, unbroken):
    """There the grid is priced on other threads."""
    command = [
        sys.executable,
        "-m",
        "superhedge",
        "solve",
        samples.written(tmp_path, samples.small()),
    ]
    environment = os.environ | {"SUPERHEDGE_THREADS": "3", "PYTHONHASHSEED": "7"}
    subprocess.run([*command, "--out", tmp_path / "run"], env=environment, check=True)
    assert (
        superhedge.load_run(tmp_path / "run").hedge.weight.tolist()
        == unbroken.hedge.weight.tolist()
    )


def test_help_imports_nothing_heavy():
    script = "import sys, superhedge.cli; print({'numpy', 'pyomo', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_cyipopts_own_interface_still_works_after_a_solve(tmp_path):
    case = str(samples.written(tmp_path, samples.small()))
    script = (
        f"import superhedge, sys; result = superhedge.solve({case!r})\n"
        "assert result.status == 'optimal'\n"
        "slow = {'scipy.optimize', 'scipy.stats', 'pandas', 'numba'}\n"
        "assert not slow & set(sys.modules)\n"
        "from cyipopt import minimize_ipopt\n"
        "print(round(minimize_ipopt(lambda x: (x[0] - 3) ** 2, [0.0]).x[0]))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split()[-1] == "3"


def test_a_grid_too_large_to_keep_gives_the_same_hedge(monkeypatch, unbroken):
    monkeypatch.setattr("superhedge.exchange.separation.scan.MOST_PRICES", 0)
    assert superhedge.solve(samples.small()).cost == pytest.approx(unbroken.cost, abs=1e-8)


def test_a_report_cannot_replace_a_file_of_its_run(cli, tmp_path, unbroken):
    save(unbroken, tmp_path / "run")
    assert cli("report", "run", "--out", "run/result.json", "--force").code == 2
    assert superhedge.load_run("run").status == "optimal"


def test_a_ctrl_c_that_a_library_swallows_still_stops_the_solve(tmp_path):
    def swallow(_row):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            superhedge.solve(samples.small(), out=tmp_path / "run", progress=swallow)
    finally:
        signal.signal(signal.SIGINT, before)
    stopped = superhedge.load_run(tmp_path / "run")
    assert (stopped.status, stopped.iterations) == ("unfinished", 2)


def test_ctrl_c_waits_until_ipopt_returns(monkeypatch):
    pattern, went_on = CompiledCallbacks.jacobianstructure, []

    def interrupted(calls):
        signal.raise_signal(signal.SIGINT)
        went_on.append(True)
        return pattern(calls)

    monkeypatch.setattr(CompiledCallbacks, "jacobianstructure", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            superhedge.solve(samples.small())
    finally:
        signal.signal(signal.SIGINT, before)
    assert went_on
