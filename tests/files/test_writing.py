import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from superhedge.errors import InputError
from superhedge.files import to_csv, write_file, write_folder

OLD, NEW = {"a": "old", "sub/b": "old"}, {"a": "new", "c/d": "new"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def everything(folder):
    return set(contents(folder))


def test_csv():
    rows = [[np.float64(0.1) + 0.2, np.int64(-3), None, np.nan], ["=A1", "-1.5", "a;@b", "-x,y"]]
    assert to_csv(["+a", "b", "c", "d"], rows).splitlines() == [
        "'+a,b,c,d",
        "0.30000000000000004,-3,,",
        "'=A1,-1.5,a;'@b,\"'-x,y\"",
    ]


def test_file(tmp_path):
    path = tmp_path / "new" / "a"
    write_file(path, "one")
    with pytest.raises(InputError, match="--force"):
        write_file(path, "two")
    with pytest.raises(InputError, match="is a folder"):
        write_file(path.parent, "two", replace=True)
    with pytest.raises(InputError, match="is not a folder"):
        write_file(path / "b", "two")
    write_file(path, b"three", replace=True)
    assert contents(tmp_path) == {"new/a": "three"}


def test_folder(tmp_path):
    path = tmp_path / "run"
    path.mkdir()
    write_folder(path, OLD)
    with pytest.raises(InputError, match="--force"):
        write_folder(path, NEW)
    with pytest.raises(InputError, match="not a relative path"):
        write_folder(path, {"../a": ""}, everything)
    assert contents(path) == OLD
    write_folder(path, NEW, everything)
    assert (contents(path), list(tmp_path.iterdir())) == (NEW, [path])


def test_working_folder_is_filled_but_never_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(Path(), OLD)
    with pytest.raises(InputError, match="working folder"):
        write_folder(Path(), NEW, everything)
    assert contents(Path()) == OLD


@pytest.mark.parametrize("step", ["fsync", "rename"])
@pytest.mark.parametrize("call", [1, 2])
@pytest.mark.parametrize("done", [False, True])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_failure_leaves_a_whole_folder_where_paths_cannot_be_swapped(
    tmp_path, monkeypatch, step, call, done, error
):
    path = tmp_path / "run"
    write_folder(path, OLD)
    monkeypatch.setattr("superhedge.files.folders._exchange", lambda *_: False)
    real, calls = getattr(os, step), []

    def failing(*args):
        calls.append(args)
        if len(calls) != call or done:
            real(*args)
        if len(calls) == call:
            raise error

    monkeypatch.setattr(os, step, failing)
    with pytest.raises(InputError if isinstance(error, OSError) else KeyboardInterrupt):
        write_folder(path, NEW, everything)
    left = NEW if (step, call, done) == ("rename", 2, True) else OLD
    assert (contents(path), list(tmp_path.iterdir())) == (left, [path])


@pytest.mark.parametrize("folder", [False, True])
def test_one_of_two_rivals_wins(tmp_path, monkeypatch, folder):
    both_staged = threading.Barrier(2, timeout=10)
    monkeypatch.setattr(os, "fsync", lambda _: folder or both_staged.wait())
    path = tmp_path / "run"
    with ThreadPoolExecutor(2) as pool:
        jobs = {
            text: pool.submit(write_folder, path, {"a": text})
            if folder
            else pool.submit(write_file, path, text)
            for text in "xy"
        }
    winner, loser = sorted(jobs, key=lambda text: jobs[text].exception() is not None)
    assert isinstance(jobs[loser].exception(), InputError)
    assert contents(tmp_path) == {"run/a" if folder else "run": winner}
