"""One path as seen from another."""

import os
from pathlib import Path


def relative_path(path: Path | str, folder: Path | str = ".") -> str:
    """With forward slashes. It is absolute if, on Windows, the two are on different drives."""
    try:
        found = os.path.relpath(path, folder)
    except ValueError:
        found = os.path.abspath(path)  # noqa: PTH100
    return found.replace(os.path.sep, "/")
