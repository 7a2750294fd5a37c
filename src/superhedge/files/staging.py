"""A write that waits in a hidden folder inside its destination, and the renames that finish it.

NEW holds the new files. PLAN appears once they are whole, and so marks the write complete.
Our old files wait in OLD, and are deleted last.
"""

import hashlib
import json
import os
import shutil
import stat
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from superhedge.errors import InputError
from superhedge.files.locks import locked

STAGE = ".superhedge"  # The names of our locks start so too.
NEW, OLD, PLAN = f"{STAGE}/new", f"{STAGE}/old", f"{STAGE}/complete.json"
LOCK = f"{STAGE}.lock"


class Plan(NamedTuple):
    """`old` has the digest of each file that goes, so one that is edited meanwhile stays."""

    new: list[str]
    old: dict[str, str | None]


def is_inside(folder: Path, name: str) -> bool:
    """Whether `name` lies below the real path `folder`, with no link or `..` on the way."""
    path = folder / name
    return folder in path.parents and path == Path(os.path.realpath(path))


def digest(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def refuse_clashes(folder: Path, names: Iterable[str], ours: Collection[str]) -> None:
    for name in names:
        for part in (Path(name), *Path(name).parents[:-1]):
            path = folder / part
            fits = path.is_file() and name in ours if part == Path(name) else path.is_dir()
            if path.is_symlink() or (path.exists() and not fits):
                cause = "was not written by superhedge; move it, or choose another --out"
                raise InputError(f"{path}: {cause}")


def renames(folder: Path, plan: Plan) -> list[tuple[Path, Path]]:
    """Those still to do. The old files leave first, so two versions never stand side by side."""
    coming = [name for name in plan.new if (folder / NEW / name).exists()]
    placed = {*plan.new} - {*coming}
    unchanged = (name for name, old in plan.old.items() if old and old == digest(folder / name))
    leaving = [name for name in unchanged if name not in placed]
    refuse_clashes(folder, coming, leaving)
    steps = [(folder / name, folder / OLD / name) for name in leaving]
    return steps + [(folder / NEW / name, folder / name) for name in coming]


def place(steps: list[tuple[Path, Path]]) -> None:
    """Never by a copy, so it fails where a volume is mounted in between."""
    for source, target in steps:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


def clear(folder: Path, names: Iterable[str]) -> None:
    """Drop the hidden folder, its mark first, and the folders that `names` have left empty."""
    (folder / PLAN).unlink(missing_ok=True)
    shutil.rmtree(folder / STAGE, ignore_errors=True)
    for inner in sorted({x for name in names for x in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / inner).rmdir()


def finish(folder: Path) -> None:
    """Put a complete write in place, and drop any other. The caller holds the lock."""
    plan = _plan(folder) or Plan([], {})
    place(renames(folder, plan))
    clear(folder, plan.old)


def finish_write(path: Path) -> None:
    """Before a folder or file is opened, finish the complete write that it is part of."""
    with suppress(ValueError):  # The reader says what is wrong with such a name.
        path = Path(os.path.realpath(path))
    for folder in (path, *path.parents):
        try:
            plan = _plan(folder)
            if plan and path.relative_to(folder).as_posix() in {".", *plan.new, *plan.old}:
                with locked(folder / LOCK):
                    finish(folder)
        except OSError as fault:
            cause = f"its last write was cut short, and cannot be finished: {fault}"
            raise InputError(f"{folder}: {cause}") from None


def _plan(folder: Path) -> Plan | None:
    """The folder may come from anyone, so a plan that reaches outside it is refused."""
    path = folder / PLAN
    if not os.path.isfile(path):  # noqa: PTH113  It never raises.
        return None
    try:
        if folder.stat().st_mode & stat.S_ISVTX and path.stat().st_uid != os.getuid():
            return None  # a stranger's, in a folder such as /tmp
        plan = Plan(**json.loads(path.read_bytes()))
        names = {*plan.new, *plan.old.keys()}
        if all(is_inside(folder / x, name) for name in names for x in ("", NEW, OLD)):
            return plan
    except FileNotFoundError:  # Its writer has just finished.
        return None
    except (ValueError, AttributeError, TypeError, RecursionError):
        pass
    raise InputError(f"{path}: damaged: it is no list of files inside {folder}")
