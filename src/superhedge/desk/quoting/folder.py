"""A quote's folder: its table, and a run folder for each solve behind it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from superhedge.errors import InputError
from superhedge.files import write_folder
from superhedge.files.folders import is_occupied
from superhedge.solving.result import FORMAT, Result
from superhedge.solving.run_folder import files_of_run, save

SUMMARY, TABLE = "quote.json", "quote.csv"


def require_room(folder: Path, force: bool) -> None:
    if not is_occupied(folder):
        return
    _files_of_quote(folder)
    if not force:
        cause = "holds an earlier quote; choose another --out, or replace it with --force"
        raise InputError(f"{folder}: {cause}")


def write_quote(
    folder: Path, summary: Mapping[str, Any], table: str, runs: Mapping[str, Result], force: bool
) -> None:
    """`runs` are keyed by their folders inside it."""
    require_room(folder, force)
    stored = {"format": FORMAT, **summary, "runs": list(runs)}
    files = {TABLE: table, SUMMARY: json.dumps(stored, indent=2, default=str) + "\n"}
    write_folder(folder, files, _files_of_quote if force else None)
    for name, run in runs.items():
        save(run, folder / name)


def _files_of_quote(folder: Path) -> set[str]:
    """All that we wrote there."""
    try:
        names = json.loads((folder / SUMMARY).read_text("utf-8-sig"))["runs"]
        runs = [name for name in names if (folder / name / "result.json").exists()]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{folder}: exists and holds no quote; choose another --out") from None
    found = {f"{name}/{file}" for name in runs for file in files_of_run(folder / name)}
    return found | {SUMMARY, TABLE}
