"""Run folders: written whole or not at all, and read without running anything in them."""

import contextlib
import csv
import dataclasses
import hashlib
import io
import itertools
import json
import logging
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from superhedge.cases.case import load_case
from superhedge.errors import InputError
from superhedge.files import read_text, to_csv, write_folder
from superhedge.files.folders import is_occupied
from superhedge.files.staging import finish_write, refuse_clashes
from superhedge.solving.result import FORMAT, STATUSES, SUMMARY, Columns, Result

TABLES = ("hedge", "iterations", "scenarios", "cuts", "slack_map")
TEXT = ("type", "symbol", "event", "search", "sold_at")
COUNTS = ("iteration", "cuts", "variables", "rows", "reduced", "missed")
# Figures that older folders lack.
ADDED = dict.fromkeys(("model_free_cost", "slack_bound", "certified", "certificate")) | {
    "missed": 0
}
# How each of the files that later commands add to a run begins.
STARTS = {
    "trades.csv": rb"symbol,side,quantity,type,expiry,strike,price,amount\b",
    "rounded-hedge.csv": rb"type,maturity,strike,weight(,held_to|,sold_at)?\r?\n",
    "position.csv": rb"symbol,series,type,expiry,strike,quantity,amount,deal_units\b",
    "orders.json": rb'\{\s+"format": \d+,\s+"units": ',
    "report.html": rb'<!DOCTYPE html>\s+<html lang="en"><head><meta charset="utf-8"><meta http-eq',
}


def save(
    result: Result, folder: Path, replace: bool = False, more: Mapping[str, str] | None = None
) -> Result:
    """`more` are files that belong with this run, such as its orders."""
    files = result.case.files() | result.kept
    for name, columns in result.columns.items():
        files[f"{name}.csv"] = to_csv(list(columns), zip(*columns.values(), strict=True))
    summary = result.summary() | {"files": {name: _digest(text) for name, text in files.items()}}
    files["result.json"] = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    write_folder(folder, {**files, **(more or {})}, files_of_run if replace else None)
    return dataclasses.replace(result, folder=folder)


def files_of_run(folder: Path) -> set[str]:
    """All that we wrote there, known by content. A report and orders go with their run."""
    try:
        summary = json.loads((folder / "result.json").read_text("utf-8-sig"))
        if summary["status"] in STATUSES and summary["format"] and "hedge.csv" in summary["files"]:
            return {"result.json", *summary["files"], *made_from_a_hedge(folder)}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{folder}: exists and is no run folder; choose another --out")


def made_from_a_hedge(folder: Path) -> set[str]:
    """The orders and the report that we wrote there."""
    found = set()
    for name, start in STARTS.items():
        with contextlib.suppress(OSError), (folder / name).open("rb") as file:
            found |= {name} if re.match(start, file.read(400)) else set()
    return found


def _digest(text: str) -> str:
    """Line ends are left out, because git and editors change them."""
    return hashlib.sha256("\n".join(text.splitlines()).encode()).hexdigest()[:16]


def load_run(folder: str | os.PathLike[str]) -> Result:
    """Open a run without executing any of it.

    Args:
        folder: As written by `solve`. One whose files are missing or changed is refused.
    """
    folder = Path(folder)
    summary = _summary(folder)
    texts = {}
    for name, digest in summary["files"].items():
        texts[name] = read_text(folder / name)
        if _digest(texts[name]) != digest:
            raise InputError(
                f"{folder / name}: damaged or edited since the run; restore it, or solve again"
            )
    try:
        columns = {name: _read_columns(texts[f"{name}.csv"]) for name in TABLES}
    except (KeyError, ValueError):
        raise InputError(f"{folder / 'result.json'}: damaged: its list of files is wrong") from None
    case = dataclasses.replace(load_case(folder / "case.toml"), name=summary["choices"]["case"])
    figures = {name: summary[name] for name in SUMMARY}
    kept = {name: text for name, text in texts.items() if name.startswith(("rounds/", "failed/"))}
    return Result(**figures, case=case, columns=columns, folder=folder, kept=kept)


def _summary(folder: Path) -> dict[str, Any]:
    finish_write(folder)
    path = folder / "result.json"
    if not path.is_file():
        cause = (
            "has no result.json, so it is no run folder" if folder.is_dir() else "no such folder"
        )
        raise InputError(f"{folder}: {cause}")
    text = read_text(path)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as fault:
        raise InputError(f"{path}: damaged: not valid JSON ({fault})") from None
    if isinstance(summary, dict):
        summary = ADDED | summary
    kinds: dict[str, Any] = {"format": int, "files": dict[str, str]}
    for name, kind in (kinds | {name: Result.__annotations__[name] for name in SUMMARY}).items():
        try:
            TypeAdapter(kind).validate_python(summary[name], strict=True)
        except (KeyError, TypeError, ValidationError):
            raise InputError(f"{path}: damaged: `{name}` is missing or has a wrong value") from None
        if name == "format" and summary[name] > FORMAT:
            raise InputError(f"{path}: has format {summary[name]}; upgrade superhedge to read it")
    outside = any(Path(name).anchor or ".." in Path(name).parts for name in summary["files"])
    if summary["status"] not in STATUSES or "case" not in summary["choices"] or outside:
        raise InputError(f"{path}: damaged: its status, choices or list of files is wrong")
    return summary


def _read_columns(text: str) -> Columns:
    header, *rows = csv.reader(io.StringIO(text))

    def cell(name: str, text: str) -> str | float:
        if name in TEXT:
            return text
        return int(text) if text and name in COUNTS else float(text or math.nan)

    return {name: [cell(name, row[j]) for row in rows] for j, name in enumerate(header)}


class Destination:
    """Where a solve's results go. Until it succeeds, they leave an earlier hedge as it is.

    `more` names the files that will be written with the result.
    """

    def __init__(
        self, folder: Path, force: bool, resumed: bool = False, more: Iterable[str] = ()
    ) -> None:
        self.folder = folder
        if occupied := is_occupied(folder):
            refuse_clashes(folder, more, files_of_run(folder))
        if occupied and not force and (not resumed or _has_orders(folder)):
            raise InputError(
                f"{folder}: holds an earlier run; choose another --out, or replace it with --force"
            )
        real = folder.resolve()
        nearest = next(one for one in (real, *real.parents) if one.exists())
        if not _is_writable(nearest):
            raise InputError(f"{folder}: cannot be written, since {nearest} is no writable folder")
        aside = occupied and (not resumed or _has_hedge(folder))
        self.draft = _aside(folder) if aside else folder
        self.has_checkpoint = False
        self._ours = {folder} if occupied or force else set()

    def checkpoint(self, result: Result) -> None:
        same = self.draft == self.folder
        self.draft = self._write(result, self.draft)
        self.folder, self.has_checkpoint = self.draft if same else self.folder, True

    def finish(self, result: Result, more: Mapping[str, str] | None = None) -> Result:
        failed = result.status != "optimal" and not more
        if failed and self.draft != self.folder and _has_hedge(self.folder):
            self.checkpoint(result)
            logging.getLogger("superhedge").warning(
                f"This run found no hedge, so {self.folder} keeps the earlier one."
            )
            return dataclasses.replace(result, folder=self.draft)
        folder = self._write(result, self.folder, more)
        if self.has_checkpoint and self.draft != folder:
            with contextlib.suppress(InputError, OSError):
                write_folder(self.draft, {}, files_of_run)
                self.draft.rmdir()
        return dataclasses.replace(result, folder=folder)

    def _write(self, result: Result, folder: Path, more: Mapping[str, str] | None = None) -> Path:
        try:
            save(result, folder, folder in self._ours, more)
        except InputError:
            # Only the writer, which holds a lock, can tell that another solve took the name.
            if folder in self._ours or not (folder / "result.json").exists():
                raise
            return self._write(result, unused(folder), more)
        self._ours.add(folder)
        return folder


def _has_orders(folder: Path) -> bool:
    return bool(made_from_a_hedge(folder) - {"report.html"})


def _has_hedge(folder: Path) -> bool:
    with contextlib.suppress(InputError):
        return _has_orders(folder) or _summary(folder)["status"] == "optimal"
    return False


def _is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)


def _aside(folder: Path) -> Path:
    """Beside the folder, unless what is around it is not the user's to write in."""
    real = folder.resolve()
    if folder.name in ("", "..") or os.path.ismount(real) or not _is_writable(real.parent):
        return unused(folder / "unfinished")
    return unused(folder.with_name(f"{folder.name}-unfinished"))


def unused(folder: Path) -> Path:
    """This name, or the first of NAME-2, NAME-3 and so on that is free."""
    named = folder.resolve() if folder.name in ("", "..") else folder
    numbered = (named.with_name(f"{named.name}-{count}") for count in itertools.count(2))
    return next(one for one in itertools.chain([folder], numbered) if not os.path.lexists(one))


def default_folder(case_file: Path) -> Path:
    return unused(Path("runs", "out", case_file.stem))
