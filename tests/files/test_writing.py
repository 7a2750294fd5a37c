import contextlib
import errno
import itertools
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from failing_disk import FAULTS, Killed, failing

from superhedge.errors import InputError
from superhedge.files import read_text, staging, to_csv, write_file, write_folder
from superhedge.files.folders import is_occupied
from superhedge.files.locks import locked
from superhedge.files.writer import write_files

OLD, NEW = {"a": "old", "sub/b": "old"}, {"a": "new", "c/d": "new"}
MINE = {"notes": "mine", "sub/notes": "mine"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def everything(folder):
    return {*OLD, *NEW}


def earlier(path):
    write_folder(path, OLD | MINE)
    return path


def cut_short(path):
    """A folder whose writer was killed just after it marked its write complete."""
    earlier(path)
    with failing("kill", 2, calls=["replace"]), pytest.raises(Killed):
        write_folder(path, NEW, everything)
    assert (path / staging.PLAN).exists() and (path / "a").read_text() == "old"
    return path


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


def test_the_working_folder_is_written_like_any_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(Path(), OLD)
    write_folder(Path(), NEW, everything)
    assert contents(Path()) == NEW and sorted(os.listdir()) == ["a", "c"]  # noqa: PTH208


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("opening", [is_occupied, lambda path: read_text(path / "a")])
def test_each_step_fails_in_turn(tmp_path, fault, opening):
    left = []
    for step in itertools.count(1):
        path = earlier(tmp_path / str(step))
        inodes = [(path / name).stat().st_ino for name in MINE]
        error = None
        with failing(fault, step) as disk:
            try:
                write_folder(path, NEW, everything)
            except (InputError, KeyboardInterrupt, Killed) as raised:
                error = raised
        if not disk.failed:
            break
        if fault == "once" and error:  # It is so before any of our code opens the folder.
            assert contents(path) == OLD | MINE
        opening(path)
        found = {k: x for k, x in contents(path).items() if not k.startswith(staging.STAGE)}
        assert found in ([NEW | MINE, OLD | MINE] if error else [NEW | MINE])
        left.append(found["a"])
        write_folder(path, {"a": "next"}, everything)
        assert contents(path) == {"a": "next"} | MINE
        assert [(path / name).stat().st_ino for name in MINE] == inodes
    assert set(left) == {"old", "new"}


def test_a_reader_that_is_killed_in_its_turn_loses_nothing(tmp_path):
    for step in itertools.count(1):
        path = cut_short(tmp_path / str(step))
        with failing("kill", step) as disk, contextlib.suppress(Killed):
            read_text(path / "a")
        assert read_text(path / "c/d") == "new"
        found = {k: x for k, x in contents(path).items() if not k.startswith(staging.STAGE)}
        assert found == NEW | MINE
        if not disk.failed:
            break


def test_a_folder_that_cannot_be_finished_is_not_read(tmp_path):
    path = cut_short(tmp_path / "run")
    with failing("lasting", 1), pytest.raises(InputError, match="cannot be finished"):
        read_text(path / "a")


def test_a_failed_first_write_leaves_no_folder(tmp_path):
    with failing("once", 1, calls=["fsync"]), pytest.raises(InputError, match="No space"):
        write_folder(tmp_path / "run", NEW)
    assert not list(tmp_path.iterdir())


def test_what_is_edited_after_a_kill_is_the_users(tmp_path):
    path = cut_short(tmp_path / "run")
    for name in OLD:
        (path / name).write_text("edited")
    with pytest.raises(InputError, match="a: was not written by superhedge"):
        read_text(path / "a")
    (path / "a").rename(path / "kept")
    assert read_text(path / "a") == "new"
    assert contents(path) == NEW | MINE | {"kept": "edited", "sub/b": "edited"}


@pytest.mark.skipif(os.name != "posix", reason="it needs links")
@pytest.mark.parametrize("name", ["../outside/a", "link/a"])
def test_no_list_of_files_reaches_outside_its_folder(tmp_path, name):
    path, outside = earlier(tmp_path / "run"), earlier(tmp_path / "outside")
    (path / "link").symlink_to(outside)
    write_folder(path, {}, lambda _: {name})
    (path / staging.STAGE).mkdir()
    plan = {"new": [], "old": {name: staging.digest(outside / "a")}}
    (path / staging.PLAN).write_text(json.dumps(plan))
    with pytest.raises(InputError, match="damaged"):
        read_text(path / "a")
    assert contents(outside) == OLD | MINE


def test_files_that_belong_together_are_all_written_before_any_is_replaced(tmp_path):
    earlier(tmp_path)
    with failing("once", 2, calls=["fsync"]), pytest.raises(InputError, match="b: cannot be"):
        write_files({tmp_path / name: "new" for name in OLD}, replace=True)
    assert contents(tmp_path) == OLD | MINE


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK])
def test_a_lock_keeps_a_rival_out_even_where_the_system_has_none(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    if code:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    lock = tmp_path / staging.LOCK
    with locked(lock), pytest.raises(InputError, match="another run"), locked(lock, seconds=0):
        pass
    write_folder(tmp_path, NEW)
    assert contents(tmp_path) == NEW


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
