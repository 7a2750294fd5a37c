"""Notice the files that a user's code reads for itself, since no run folder holds them."""

import contextlib
import functools
import importlib.util
import os
import site
import sys
import sysconfig
from pathlib import Path
from types import FrameType
from typing import Any

MARK = "__untracked__"  # in the globals of a user's file: the set that collects what it reads
_OURS = ("superhedge.pricing", "superhedge.modeling")  # They read caches and shipped models.


@functools.cache
def start() -> None:
    """An audit hook sees `open` under any library, such as pandas or numpy."""
    _installed()
    sys.addaudithook(_on_event)


def note(found: set[str], path: Any) -> None:
    if not isinstance(path, str | bytes | os.PathLike):
        return
    name = str(Path(os.fsdecode(path)).resolve())
    if name.endswith(".pyc"):
        with contextlib.suppress(ValueError):
            name = importlib.util.source_from_cache(name)
    if not name.startswith(_installed()) and Path(name).is_file():
        found.add(name)


@functools.cache
def _installed() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    folders += [str(Path(__file__).parents[2]), "/proc", "/sys", "/etc", "/usr/share"]
    return tuple(f"{Path(folder).resolve()}{os.sep}" for folder in folders)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "sqlite3.connect" and (event != "open" or arguments[2] & os.O_WRONLY):
        return
    frame: FrameType | None = sys._getframe().f_back
    is_module = str(arguments[0]).endswith((".py", ".pyc"))
    while frame is not None:
        if (found := frame.f_globals.get(MARK)) is not None:
            note(found, arguments[0])
            return
        module = str(frame.f_globals.get("__name__"))
        # A library may read its own settings as it is imported.
        if module.startswith(_OURS) or (module.endswith("_bootstrap") and not is_module):
            return
        frame = frame.f_back
