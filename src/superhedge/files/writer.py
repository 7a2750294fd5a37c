"""CSV text, and writes that either happen whole or change nothing."""

import csv
import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from superhedge.errors import InputError
from superhedge.files.text import cause_of

# A spreadsheet in another locale also starts a cell after a semicolon or tab.
_FORMULA = re.compile(r"""(^|[;\t\n])(?=[\s"]*[-=+@])""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _cell(value: object) -> str:
    if isinstance(value, (float, np.floating)):
        return "" if math.isnan(value) else repr(float(value))
    text = "" if value is None else str(value).replace("\r\n", "\n").replace("\r", "\n")
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV with floats at full precision, and an apostrophe before text that starts a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if len(header):
        writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    """Yield the real target, with its parents made, and turn failures into InputError."""
    try:
        target = Path(os.path.realpath(path))  # A link stays a link.
        parent = next(parent for parent in (*target.parents, target) if parent.exists())
        if not parent.is_dir():
            raise InputError(f"{path}: cannot be written: {parent} is not a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield target
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {cause_of(error)}") from None


def _exists(path: Path) -> InputError:
    return InputError(f"{path}: already exists; choose another path, or pass --force to replace it")


def _beside(target: Path, suffix: str) -> Path:
    return target.parent / f".{target.name[:40]}.{secrets.token_hex(6)}.{suffix}"


def _create(path: Path, content: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())  # A full disk may show only now.


def write_file(path: Path, content: str | bytes, *, replace: bool = False) -> None:
    """Write a file atomically, text as UTF-8."""
    with _writing(path) as target:
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path}: is a folder, device or pipe, not a file")
            if not replace:
                raise _exists(path)
        staged = _beside(target, "new")
        try:
            _create(staged, content)
            if replace:
                with suppress(OSError):
                    shutil.copymode(target, staged)
                staged.replace(target)
                return
            try:
                target.hardlink_to(staged)  # Unlike a rename, this fails if a rival came first.
            except OSError:
                if target.exists():
                    raise _exists(path) from None
                staged.rename(target)  # The file system has no hard links.
        finally:
            with suppress(OSError):
                staged.unlink()


def write_folder(path: Path, files: Mapping[str, str | bytes], *, replace: bool = False) -> None:
    """Write a folder of `files`, keyed by relative path, whole or not at all."""
    for name in files:
        if {"", ".", ".."} & set(re.split(r"[/\\]", name)) or Path(name).anchor:
            raise InputError(f"{path}: {name!r} is not a relative path inside the folder")
    with _writing(path) as target:
        if target.exists() and not target.is_dir():
            raise InputError(f"{path}: exists and is not a folder")
        occupied = target.exists() and any(target.iterdir())
        # A mount point cannot be renamed, and renaming the working folder strands the shell.
        pinned = os.path.ismount(target) or Path.cwd().is_relative_to(target)
        if occupied and pinned:
            raise InputError(
                f"{path}: is not empty, and holds the working folder or is a mount point; "
                "choose another path"
            )
        if occupied and not replace:
            raise _exists(path)
        staged = _beside(target / "staged" if pinned else target, "new")
        try:
            staged.mkdir()
            for name, content in files.items():
                (staged / name).parent.mkdir(parents=True, exist_ok=True)
                _create(staged / name, content)
            if pinned:
                _fill(path, staged, target)
            elif occupied:
                _swap(path, staged, target)
            else:
                _claim(path, staged, target)
        finally:
            shutil.rmtree(staged, ignore_errors=True)


def _claim(path: Path, staged: Path, target: Path) -> None:
    """Take a free path. The rename fails if a rival has filled it meanwhile."""
    if os.name == "nt":  # Windows does not rename onto an empty folder.
        with suppress(OSError):
            target.rmdir()
    try:
        staged.rename(target)
    except OSError:
        if target.is_dir() and any(target.iterdir()):
            raise _exists(path) from None
        raise


def _swap(path: Path, staged: Path, target: Path) -> None:
    earlier = _beside(target, "old")
    try:
        target.rename(earlier)
        staged.rename(target)
    except BaseException:
        # Ctrl-C can land just after either rename, so ask the disk how far we got.
        if earlier.exists():
            try:
                if not staged.exists():
                    target.rename(staged)
                earlier.rename(target)
            except OSError as error:
                cause = f"{cause_of(error)}; the earlier folder is kept as {earlier}"
                raise InputError(f"{path}: cannot be written: {cause}") from None
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _fill(path: Path, staged: Path, target: Path) -> None:
    """Move staged entries up into an empty folder that has to stay where it is."""
    if any(entry != staged for entry in target.iterdir()):
        raise _exists(path)
    entries = list(staged.iterdir())
    try:
        for entry in entries:
            entry.rename(target / entry.name)
    except BaseException:
        for entry in entries:
            if not entry.exists():
                (target / entry.name).rename(entry)
        raise
