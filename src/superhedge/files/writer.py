"""CSV text, and writes that either happen whole or change nothing."""

import csv
import hashlib
import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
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
def writing(path: Path) -> Iterator[Path]:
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


def exists_error(path: Path) -> InputError:
    return InputError(f"{path}: already exists; choose another path, or pass --force to replace it")


def beside(target: Path, suffix: str, token: str = "") -> Path:
    """A hidden name for what is being written to `target`. Its start says whose it is."""
    whose = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:6]
    return target.parent / f".{target.name[:40]}.{whose}{token or secrets.token_hex(3)}.{suffix}"


def create(path: Path, content: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())  # A full disk may show only now.


def write_file(path: Path, content: str | bytes, *, replace: bool = False) -> None:
    """Write a file atomically, text as UTF-8."""
    with writing(path) as target:
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path}: is a folder, device or pipe, not a file")
            if not replace:
                raise exists_error(path)
        staged = beside(target, "new")
        try:
            create(staged, content)
            if replace:
                with suppress(OSError):
                    shutil.copymode(target, staged)
                staged.replace(target)
                return
            try:
                target.hardlink_to(staged)  # Unlike a rename, this fails if a rival came first.
            except OSError:
                if target.exists():
                    raise exists_error(path) from None
                staged.rename(target)  # The file system has no hard links.
        finally:
            with suppress(OSError):
                staged.unlink()
