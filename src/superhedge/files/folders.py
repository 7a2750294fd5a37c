"""The one writer of folders. It never moves, copies or deletes a file that is not ours.

However a write ends, whoever opens the folder finds the whole old version or the whole new one.
"""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from superhedge.errors import InputError
from superhedge.files import staging
from superhedge.files.locks import locked
from superhedge.files.staging import LOCK, NEW, PLAN, STAGE
from superhedge.files.text import cause_of
from superhedge.files.writer import create, exists_error, writing

Ours = Callable[[Path], set[str]]  # the files that may go from a folder; it raises to refuse it


def is_occupied(path: Path) -> bool:
    staging.finish_write(path)
    if path.is_dir():
        return any(not entry.name.startswith(STAGE) for entry in path.iterdir())
    return path.exists()


def _refuse(path: Path) -> set[str]:
    raise exists_error(path)


def write_folder(path: Path, files: Mapping[str, str | bytes], ours: Ours | None = None) -> None:
    """Write `files`, keyed by relative path. Without `ours`, the folder must be new or empty."""
    with writing(path) as folder:
        for name in files:
            if Path(name).anchor or ".." in Path(name).parts:
                raise InputError(f"{path}: {name!r} is not a relative path inside the folder")
        if folder.is_file():
            raise InputError(f"{path}: exists and is not a folder")
        is_new = not folder.exists()
        staging.refuse_clashes(path, [PLAN], [PLAN])
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with locked(folder / LOCK):
                staging.finish(folder)
                going = (ours or _refuse)(path) if is_occupied(folder) else set()
                going = {name for name in going if staging.is_inside(folder, name)}
                staging.refuse_clashes(path, files, going)
                _write(folder, files, going)
        except BaseException:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
            raise


def _write(folder: Path, files: Mapping[str, str | bytes], going: set[str]) -> None:
    plan = staging.Plan([*files], {name: staging.digest(folder / name) for name in sorted(going)})
    steps: list[tuple[Path, Path]] = []
    try:
        (folder / NEW).mkdir(parents=True)
        for name, content in files.items():
            create(folder / NEW / name, content, like=folder / name)
        create(folder / f"{PLAN}.new", json.dumps(plan._asdict()), like=folder / PLAN)
        (folder / f"{PLAN}.new").replace(folder / PLAN)
        steps = staging.renames(folder, plan)
        staging.place(steps)
    except BaseException:
        _undo(folder, steps)
        staging.clear(folder, plan.new)
        raise
    with suppress(OSError):  # The write is done, and the next command clears up.
        staging.clear(folder, plan.old)


def _undo(folder: Path, steps: list[tuple[Path, Path]]) -> None:
    """Ctrl-C can land just after a rename, so the disk is asked how far we got."""
    try:
        for source, target in reversed(steps):
            if not os.path.lexists(source):
                target.replace(source)
    except OSError as fault:
        raise InputError(
            f"{folder}: the write stopped halfway: {cause_of(fault)}. The new files are complete, "
            "and the next command that opens the folder puts them in place"
        ) from None
