"""An experiment's or backtest's folder: whose it is, who writes to it, and its finished cases."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from superhedge.errors import InputError
from superhedge.files import read_text, write_folder
from superhedge.files.folders import is_occupied
from superhedge.files.locks import locked
from superhedge.files.paths import relative_path
from superhedge.files.staging import STAGE
from superhedge.files.writer import writing
from superhedge.solving.result import Result
from superhedge.solving.run_folder import load_run

FORMAT = 1
LOCK = f"{STAGE}.run.lock"


@dataclass(frozen=True)
class Owner:
    """`kind` names the folder's mark. `outputs` matches the files that each run writes anew."""

    kind: str
    path: Path
    text: str
    outputs: str

    @property
    def mark(self) -> str:
        return f"{self.kind}.json"


@contextlib.contextmanager
def claimed(folder: Path, owner: Owner) -> Iterator[None]:
    """Hold the folder for this run. The system frees the lock if the process dies."""
    with contextlib.ExitStack() as stack:
        with writing(folder):
            if not is_occupied(folder):
                publish(folder, owner, {})
            _check_owner(folder, owner)
            stack.enter_context(locked(folder / LOCK, seconds=0))
        yield


def publish(folder: Path, owner: Owner, outputs: Mapping[str, str | bytes]) -> None:
    """Replace all outputs of the earlier run in one write."""

    def ours(_: Path) -> set[str]:
        _check_owner(folder, owner)
        names = (entry.name for entry in folder.iterdir())
        return {name for name in names if name == owner.mark or re.fullmatch(owner.outputs, name)}

    mark = json.dumps(_mark(folder, owner), indent=2) + "\n"
    write_folder(folder, {**outputs, owner.mark: mark}, ours)


def _mark(folder: Path, owner: Owner) -> dict[str, object]:
    source = relative_path(owner.path.resolve(), folder.resolve())
    digest = hashlib.sha256(f"{owner.path.name}\n{owner.text}".encode()).hexdigest()[:16]
    return {"format": FORMAT, owner.kind: source, "digest": digest}


def _check_owner(folder: Path, owner: Owner) -> None:
    path = folder / owner.mark
    if not path.is_file():
        raise InputError(f"{folder}: exists and is no {owner.kind}'s; choose another --out")
    ours = _mark(folder, owner)
    try:
        found = json.loads(read_text(path))
        newer = found["format"] > FORMAT
        # The file may have been edited, or moved; not both.
        same = newer or any(found[key] == ours[key] for key in (owner.kind, "digest"))
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: damaged; restore it, or choose another --out") from None
    if newer:
        raise InputError(f"{path}: has format {found['format']}; upgrade superhedge to use it")
    if not same:
        other = os.path.normpath(folder / str(found[owner.kind]))
        raise InputError(f"{folder}: holds the output of {other}; choose another --out")


def finished(folder: Path) -> Result | None:
    """The stored result, unless it is missing or damaged, may be stale, or its solver failed."""
    try:
        result = load_run(folder)
        if (path := folder / "verification.csv").is_file():
            status, slack = read_text(path).splitlines()[1].split(",")
            result.columns["verification"] = {"status": [status], "worst_slack": [float(slack)]}
    except (ValueError, IndexError):
        return None
    # An earlier release may have seen a read that the text does not show.
    if result.case.untracked or result.choices.get("untracked"):
        return None
    return None if result.status in ("solver_error", "unfinished") else result
