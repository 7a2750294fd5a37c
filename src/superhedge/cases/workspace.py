"""A new workspace."""

import os
from pathlib import Path

from superhedge.errors import InputError
from superhedge.files import write_folder
from superhedge.files.code import shipped
from superhedge.files.folders import is_occupied

FOLDERS = ("models", "solvers", "data", "runs")


def new(folder: str | os.PathLike[str]) -> Path:
    """Copy the shipped models, solver profiles, cases and experiments.

    Args:
        folder: A new or empty one; nothing is overwritten.
    """
    target, files = Path(folder), {".gitignore": b"runs/out/\n"}
    for name in FOLDERS:
        for path in sorted(shipped(name).rglob("*")):
            inside = path.relative_to(shipped(name))
            if path.is_file() and inside.parts[0] != "out" and "__pycache__" not in inside.parts:
                files[f"{name}/{inside.as_posix()}"] = path.read_bytes()
    if target.is_dir() and is_occupied(target):
        raise InputError(f"{target}: is not empty; choose a new folder")
    write_folder(target, files)
    (target / "runs").mkdir(exist_ok=True)
    return target
