"""Other systems: their paths, their encodings and their file systems."""

import io
import pickle
import sys
from pathlib import Path, PureWindowsPath

import pytest
import samples

from superhedge import load_case
from superhedge.cli import main
from superhedge.experiments.task import Task, portable


def test_a_task_holds_no_path_of_its_system(tmp_path):
    case = load_case(samples.written(tmp_path, samples.small()))
    sent = portable(Task(case, "", None, None, False, ""))
    assert b"pathlib" not in sent
    assert pickle.loads(sent).case.master == case.master
    assert pickle.loads(portable(PureWindowsPath(r"C:\desk\master.py"))) == Path(
        "C:/desk/master.py"
    )


def test_a_name_that_the_terminal_cannot_show(tmp_path, monkeypatch):
    case = Path(samples.written(tmp_path, samples.small())).rename(tmp_path / "Wrocław.toml")
    out = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "argv", ["superhedge", "solve", str(case)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert not stop.value.code
    assert rb"Wroc\u0142aw" in out.buffer.getvalue()


@pytest.mark.parametrize(
    ("words", "named"),
    [(["solve"], "CASE"), (["solve", "a.toml", "--nope"], "--nope"), (["slove"], "slove")],
)
def test_a_usage_error_is_json_too(cli, words, named):
    ran = cli(*words, "--json")
    assert (ran.code, ran.json["status"]) == (2, "bad_input")
    assert named in ran.json["message"]
    assert not cli(*words).out
