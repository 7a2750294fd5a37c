"""An experiment's or backtest's folder: whose it is, who writes to it, and its finished cases."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from superhedge.errors import InputError
from superhedge.files import read_text, write_file
from superhedge.files.paths import relative_path
from superhedge.files.text import cause_of
from superhedge.solving.result import Result
from superhedge.solving.run_folder import load_run

FORMAT = 1
LOCK = ".lock"
_STAGED = re.compile(r"\..+\.[0-9a-f]{12}\.(new|old)")  # what a killed write leaves


@dataclass(frozen=True)
class Owner:
    """`kind` names the folder's mark. `outputs` matches the files that each run writes anew."""

    kind: str
    path: Path
    text: str
    outputs: str

    @property
    def mark(self) -> str:
        return f"{self.kind}.json"


@contextlib.contextmanager
def claimed(folder: Path, owner: Owner) -> Iterator[None]:
    """Hold the folder for this run. The system frees the lock if the process dies."""
    with contextlib.ExitStack() as stack:
        try:
            _check_owner(folder, owner)  # before even a lock is put there
            folder.mkdir(parents=True, exist_ok=True)
            if not _lock(stack.enter_context((folder / LOCK).open("ab"))):
                raise InputError(
                    f"{folder}: another run is using it; wait, or choose another --out"
                )
            _check_owner(folder, owner)
            mark = json.dumps(_mark(folder, owner), indent=2) + "\n"
            write_file(folder / owner.mark, mark, replace=True)
            _clear(folder, owner)
        except OSError as fault:
            raise InputError(f"{folder}: cannot be written: {cause_of(fault)}") from None
        yield


def _mark(folder: Path, owner: Owner) -> dict[str, object]:
    source = relative_path(owner.path.resolve(), folder.resolve())
    digest = hashlib.sha256(f"{owner.path.name}\n{owner.text}".encode()).hexdigest()[:16]
    return {"format": FORMAT, owner.kind: source, "digest": digest}


def _check_owner(folder: Path, owner: Owner) -> None:
    path = folder / owner.mark
    if not path.is_file():
        names = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
        if folder.is_file() or any(x != LOCK and not _STAGED.fullmatch(x) for x in names):
            raise InputError(f"{folder}: exists and is no {owner.kind}'s; choose another --out")
        return
    ours = _mark(folder, owner)
    try:
        found = json.loads(read_text(path))
        newer = found["format"] > FORMAT
        # The file may have been edited, or moved; not both.
        same = newer or any(found[key] == ours[key] for key in (owner.kind, "digest"))
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: damaged; restore it, or choose another --out") from None
    if newer:
        raise InputError(f"{path}: has format {found['format']}; upgrade superhedge to use it")
    if not same:
        other = os.path.normpath(folder / str(found[owner.kind]))
        raise InputError(f"{folder}: holds the output of {other}; choose another --out")


def _lock(file: IO[bytes]) -> bool:
    """False if another run holds the lock. Some network file systems have no locks at all."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise
            except OSError:  # Others have only POSIX locks.
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (OSError, ImportError):
        logging.getLogger(__name__).warning(
            "Warning: %s cannot be locked, so start no other run on it", Path(file.name).parent
        )
    return True


def _clear(folder: Path, owner: Owner) -> None:
    """An earlier table or plot must not pass for this run's."""
    for entry in [*folder.iterdir(), *folder.glob("*/.*")]:
        staged = _STAGED.fullmatch(entry.name)
        if staged and entry.is_dir():
            shutil.rmtree(entry)
        elif staged or re.fullmatch(owner.outputs, entry.name):
            entry.unlink()


def finished(folder: Path) -> Result | None:
    """The stored result, unless it is missing or damaged, or its solver failed."""
    try:
        result = load_run(folder)
        if (path := folder / "verification.csv").is_file():
            status, slack = read_text(path).splitlines()[1].split(",")
            result.columns["verification"] = {"status": [status], "worst_slack": [float(slack)]}
    except (ValueError, IndexError):
        return None
    return None if result.status in ("solver_error", "unfinished") else result
