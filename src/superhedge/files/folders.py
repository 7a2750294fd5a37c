"""The one writer of folders. Whenever it is killed, the old folder or the new one is there, whole.

What we did not write in an earlier folder stays exactly as it is.
"""

import ctypes
import os
import re
import shutil
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

from superhedge.errors import InputError
from superhedge.files.writer import beside, create, exists_error, writing

Ours = Callable[[Path], set[str]]  # the files that may go from a folder; it raises to refuse it


def is_occupied(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and any(path.iterdir()))


def is_pinned(path: Path) -> bool:
    """A mount point cannot be renamed, and renaming the working folder strands the shell."""
    return os.path.ismount(path) or Path.cwd().is_relative_to(path.resolve())


def write_folder(path: Path, files: Mapping[str, str | bytes], ours: Ours | None = None) -> None:
    """Write `files`, keyed by relative path. Without `ours`, the folder must be new or empty."""
    for name in files:
        if {"", ".", ".."} & set(re.split(r"[/\\]", name)) or Path(name).anchor:
            raise InputError(f"{path}: {name!r} is not a relative path inside the folder")
    recover(path)
    with writing(path) as target, locked(target):
        if target.exists() and not target.is_dir():
            raise InputError(f"{path}: exists and is not a folder")
        occupied, pinned = is_occupied(target), is_pinned(target)
        if occupied and pinned:
            raise InputError(
                f"{path}: is not empty, and holds the working folder or is a mount point; "
                "choose another path"
            )
        if occupied and ours is None:
            raise exists_error(path)
        going = ours(path) if occupied and ours else set()
        refuse_clashes(path, files, going)
        staged = beside(target / "staged" if pinned else target, "new")
        try:
            staged.mkdir()
            for name, content in files.items():
                (staged / name).parent.mkdir(parents=True, exist_ok=True)
                create(staged / name, content)
            if pinned:
                _fill(path, staged, target)
            elif occupied:
                _replace(staged, target, going)
            else:
                _claim(path, staged, target)
        finally:
            _remove(staged)


def refuse_clashes(path: Path, files: Mapping[str, object], going: set[str]) -> None:
    for name in files:
        folders = [path / x for x in PurePosixPath(name).parents[:-1]]
        clashes = [x for x in folders if x.is_symlink() or (x.exists() and not x.is_dir())]
        if os.path.lexists(path / name) and (name not in going or _is_folder(path / name)):
            clashes.append(path / name)
        for clash in clashes:
            raise InputError(
                f"{clash}: was not written by superhedge; move it, or choose another --out"
            )


@contextmanager
def locked(target: Path) -> Iterator[bool]:
    """Wait for other writers beside `target`. False where the system has no such locks."""
    with ExitStack() as stack:
        held = False
        with suppress(OSError, ImportError):
            import fcntl

            stack.callback(os.close, parent := os.open(target.parent, os.O_RDONLY))
            fcntl.flock(parent, fcntl.LOCK_EX)
            held = True
        yield held


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def recover(path: Path) -> None:
    """Clear what a killed writer left. If that is the only folder there is, put it back."""
    with suppress(OSError, ValueError), locked(target := Path(os.path.realpath(path))) as alone:
        start = beside(target, "", "?").name.removesuffix("?.")
        for left in sorted(target.parent.iterdir()) if alone else ():
            if left.name.startswith(start) and left.suffix in (".new", ".old"):
                if left.suffix == ".old" and not target.exists():
                    left.rename(target)
                else:
                    _remove(left)


def _replace(staged: Path, target: Path, going: set[str]) -> None:
    kept = _link_others(target, staged, going)
    if _exchange(staged, target):
        for name in kept:  # The folders themselves come back, with their owners and open handles.
            _exchange(staged / name, target / name)
        return
    earlier = beside(target, "old")
    try:
        target.rename(earlier)
        staged.rename(target)
    finally:
        # Ctrl-C can land just after either rename, so ask the disk how far we got.
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        _remove(earlier)


def _link_others(source: Path, copy: Path, going: set[str], inside: str = "") -> list[str]:
    """Give `copy` all that stays, as the same files. Returns the folders with nothing of ours."""
    whole = []
    for entry in source.iterdir():
        name, twin = inside + entry.name, copy / entry.name
        if _is_folder(entry):
            mixed = twin.exists() or any(x.startswith(f"{name}/") for x in going)
            twin.mkdir(exist_ok=True)
            below = _link_others(entry, twin, going, f"{name}/")
            whole += below if mixed else [name]
            if mixed and not any(twin.iterdir()):
                twin.rmdir()
        elif name not in going:
            try:
                os.link(entry, twin, follow_symlinks=False)
            except (OSError, NotImplementedError):  # The file system has no hard links.
                shutil.copy2(entry, twin, follow_symlinks=False)
    shutil.copystat(source, copy)
    return whole


def _exchange(one: Path, other: Path) -> bool:
    """Swap two paths in one step. False where the system cannot; Python has no call for it."""
    paths, here, swap = (os.fsencode(one), os.fsencode(other)), -100, 2
    with suppress(OSError, AttributeError):
        if sys.platform == "darwin":
            return not ctypes.CDLL(None).renamex_np(*paths, swap)
        if sys.platform == "linux":
            return not ctypes.CDLL(None).renameat2(here, paths[0], here, paths[1], swap)
    return False


def _remove(folder: Path) -> None:
    """Its files may be links to the user's, so only the folders' permissions are touched."""
    for inside, _, _ in os.walk(folder):
        with suppress(OSError):
            Path(inside).chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)


def _claim(path: Path, staged: Path, target: Path) -> None:
    """Take a free path. The rename fails if a rival has filled it meanwhile."""
    if os.name == "nt":  # Windows does not rename onto an empty folder.
        with suppress(OSError):
            target.rmdir()
    try:
        staged.rename(target)
    except OSError:
        if target.is_dir() and any(target.iterdir()):
            raise exists_error(path) from None
        raise


def _fill(path: Path, staged: Path, target: Path) -> None:
    """Move staged entries up into an empty folder that has to stay where it is."""
    if any(entry != staged for entry in target.iterdir()):
        raise exists_error(path)
    entries = list(staged.iterdir())
    try:
        for entry in entries:
            entry.rename(target / entry.name)
    except BaseException:
        for entry in entries:
            if not entry.exists():
                (target / entry.name).rename(entry)
        raise
