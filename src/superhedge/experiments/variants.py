"""An experiment's cases: their overrides, their chains of warm starts and their fingerprints."""

import contextlib
import functools
import glob
import hashlib
import importlib.metadata
import itertools
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from superhedge.cases.case import Case, load_case
from superhedge.cases.parameters import is_file_name
from superhedge.errors import InputError
from superhedge.experiments.design import Design
from superhedge.files import read_toml
from superhedge.files.code import BASES, MODELS, SHIPPED, Code
from superhedge.files.profiles import ipopt_profile

CHAIN = 10  # Longer chains save little more, and leave fewer to run side by side.
WARM = ("model_error.absolute", "model_error.relative")
METHOD = tuple(
    f"solve.{key}"
    for key in "solver master violation rank plain cuts search reduce starts options ipopt".split()  # noqa: SIM905
)
TABLE_FILES = (
    "book",
    "hedge.instruments",
    "chain.file",
    "chain.history",
    "model_error.matrix",
    "model_error.correlation",
)


@dataclass(frozen=True)
class Point:
    """One row to be. `values` are those of its named case and of the grid."""

    number: int
    name: str
    values: dict[str, Any]


def expand(design: Design) -> list[Point]:
    every = itertools.product(design.cases, *design.grid.values())
    return [
        Point(number, name, design.cases[name] | dict(zip(design.grid, values, strict=True)))
        for number, (name, *values) in enumerate(every)
    ]


def varies(points: Sequence[Point], keys: Sequence[str]) -> bool:
    return any(len({repr(_given(point, key)) for point in points}) > 1 for key in keys)


def _given(point: Point, key: str) -> Any:
    table, name = key.split(".")
    whole = point.values.get(table)
    below = {k: x for k, x in point.values.items() if k.startswith(f"{key}.")} or None
    return point.values.get(key, whole.get(name) if isinstance(whole, dict) else below)


def chains(design: Design, points: list[Point]) -> list[list[Point]]:
    """Runs of cases that differ only in the size of the model error. The file alone fixes them."""
    if not design.warm_start or varies(points, METHOD):
        return [[point] for point in points]
    groups: dict[str, list[Point]] = {}
    for point in points:
        rest = sorted((key, repr(x)) for key, x in point.values.items() if key not in WARM)
        groups.setdefault(repr(rest), []).append(point)
    return [group[k : k + CHAIN] for group in groups.values() for k in range(0, len(group), CHAIN)]


def load(design: Design, point: Point) -> Case:
    """Read and check a case. None of the user's code runs here, so none can end the client."""
    kept = {key: given for key, given in design.set.items() if key not in point.values}
    overrides = {key: _anchored(design, key, x) for key, x in (kept | point.values).items()}
    try:
        case = load_case(design.base_file, overrides)
        case.hedging(run_code=False)
    except InputError as fault:
        if design.table is None:
            raise
        raise design.table.blamed(point.name, str(fault)) from None
    return case


def _anchored(design: Design, key: str, given: Any) -> Any:
    """A path starts from the experiment file, not from the base case."""
    if isinstance(given, dict):
        return {name: _anchored(design, f"{key}.{name}", item) for name, item in given.items()}
    if (
        isinstance(given, str)
        and re.fullmatch(r"parameters\.\w+\.table", key)
        and is_file_name(given)
    ):
        return str((design.path.parent / given).absolute())
    if not isinstance(given, str) or key.startswith("parameters."):
        return given
    if key in TABLE_FILES or given.endswith((".py", ".toml", ".csv", ".xlsx")):
        return str((design.path.parent / given).absolute())
    return given


def require_a_valid_case(design: Design, points: list[Point]) -> None:
    try:
        read_toml(design.base_file)
    except InputError as fault:
        raise design.origin.error("base", str(fault)) from None
    first = ""
    for point in points:
        try:
            load(design, point)
            return
        except InputError as fault:
            first = first or str(fault)
    raise no_valid_case(design, points[0], first)


def no_valid_case(design: Design, point: Point, cause: str) -> InputError:
    """Name the line of the experiment file, if `cause` is about a key that it sets."""
    tables = {
        "grid": design.grid,
        f"cases.{point.name}": {} if design.table else design.cases[point.name],
        "set": design.set,
    }
    places = (
        f"{table}.{key}"
        for spelling in (lambda key: f" {key}", lambda key: f" {key.split('.')[0]}: unknown key")
        for table, keys in tables.items()
        for key in keys
        if spelling(key) in cause
    )
    place = next(places, "cases" if design.table else "base")
    return design.origin.error(place, f"no case is valid. The first: {cause}")


def home_of(stem: Path, case: Case, earlier: str | None, verify: bool) -> tuple[Path, str]:
    """A case's folder and fingerprint. Those of an earlier release's shipped models still serve."""
    mark = fingerprint(case, earlier, verify)
    home = stem.with_name(f"{stem.name}-{mark}")
    if home.is_dir():
        return home, mark
    tried = [(case.master, case.violation)]
    for folder in sorted(stem.parent.glob(f"{glob.escape(stem.name)}-*/models")):
        then = case.as_released(_stored_models(folder))
        if (then.master, then.violation) in tried:
            continue
        tried.append((then.master, then.violation))
        old_mark = fingerprint(then, earlier, verify)
        old_home = stem.with_name(f"{stem.name}-{old_mark}")
        if old_home.is_dir():
            return old_home, old_mark
    return home, mark


def _stored_models(folder: Path) -> dict[str, Code]:
    models = {}
    for role in MODELS:
        with contextlib.suppress(InputError):  # A damaged folder is not reused anyway.
            models[role] = Code.read(folder / f"{role}.py")
    return models


def fingerprint(case: Case, earlier: str | None, verify: bool) -> str:
    """Of all that decides a result. `earlier` is that of the case whose cuts it starts from."""
    files = case.inputs()
    if files["solvers/ipopt.toml"] == ipopt_profile().text():  # Earlier releases stored none.
        del files["solvers/ipopt.toml"]
    # Earlier releases hashed the shipped bases apart, and their fingerprints must still match.
    ends = tuple(f"/{BASES}/{name}.py" for name in SHIPPED)
    bases = [files.pop(name) for name in sorted(files) if name.endswith(ends)]
    inputs = [version(), files, bases, earlier, verify]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:16]


@functools.cache
def version() -> str:
    return importlib.metadata.version("superhedge")
