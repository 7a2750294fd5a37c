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
from superhedge.files.staging import STAGE, finish_write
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
def writing(path: Path) -> Iterator[Path]:
    """Yield the real target, and turn failures into InputError."""
    try:
        target = Path(os.path.realpath(path))  # A link stays a link.
        parent = next(parent for parent in (*target.parents, target) if parent.exists())
        if not parent.is_dir():
            raise InputError(f"{path}: cannot be written: {parent} is not a folder")
        yield target
    except InputError:
        raise
    except (OSError, ValueError) as error:
        moved = error.filename if isinstance(error, OSError) and error.filename2 else None
        cause = f"{cause_of(error)}, moving {moved}" if moved else cause_of(error)
        raise InputError(f"{path}: cannot be written: {cause}") from None


def exists_error(path: Path) -> InputError:
    return InputError(f"{path}: already exists; choose another path, or pass --force to replace it")


def create(path: Path, content: str | bytes, like: Path) -> None:
    """It gets the permissions of `like`, the file that it is to replace."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        with suppress(OSError):
            shutil.copymode(like, path)
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())  # A full disk may show only now.


def write_file(path: Path, content: str | bytes, *, replace: bool = False) -> None:
    """Write a file atomically, text as UTF-8."""
    write_files({path: content}, replace=replace)


def write_files(files: Mapping[Path, str | bytes], *, replace: bool = False) -> None:
    """Files in any folders. None is put in place until all are written."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in files.items():
            finish_write(path)
            with writing(path) as target:
                if target.exists() and not target.is_file():
                    raise InputError(f"{path}: is a folder, device or pipe, not a file")
                if target.exists() and not replace:
                    raise exists_error(path)
                staged[path] = target.with_name(f"{STAGE}.{secrets.token_hex(6)}.new")
                create(staged[path], content, like=target)
        for path, source in staged.items():
            with writing(path) as target:
                if not replace:
                    try:
                        target.hardlink_to(source)  # Unlike a rename, it fails if a rival came.
                        continue
                    except OSError:  # Or the file system has no hard links.
                        if target.exists():
                            raise exists_error(path) from None
                source.replace(target)
    finally:
        for source in staged.values():
            with suppress(OSError):
                source.unlink()
