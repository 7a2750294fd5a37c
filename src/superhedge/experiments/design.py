"""An experiment file, read and checked."""

import difflib
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, InstanceOf, field_validator, model_validator

from superhedge.cases.origin import Origin
from superhedge.cases.schema import Files
from superhedge.experiments.case_table import CaseTable, read_cases
from superhedge.files import read_text, read_toml
from superhedge.sections import Section

MOST_CASES = 10_000
MOST_LABELS = 4  # More columns of a table of cases would not fit a terminal.
Measure = Literal[
    "cost",
    "premium",
    "safe_cost",
    "worst_slack",
    "verified_slack",
    "rounds",
    "seconds",
    "master_seconds",
    "search_seconds",
    "pricing_seconds",
    "cpu_seconds",
    "master_cpu_seconds",
    "options",
    "variables",
    "rows",
    "solver_iterations",
    "ipopt_solves",
    "ipopt_iterations",
    "ipopt_failures",
    "missed",
]


class Plot(Section):
    x: str | None = None
    y: list[Measure] = Field(min_length=1)
    kind: Literal["values", "convergence", "profile"] = "values"
    log: bool = False

    @model_validator(mode="before")
    @classmethod
    def _by_time(cls, given: Any) -> Any:
        timed = isinstance(given, dict) and given.get("kind", "values") != "values"
        return {"y": "seconds"} | given if timed else given

    @field_validator("y", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given


class File(Section):
    base: str
    warm_start: bool = True
    verify: bool = False
    set: dict[str, Any] = Field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    plots: list[Plot] = Field(default_factory=list, max_length=20)
    files: Files = Field(default_factory=lambda: Files())  # how a table of cases is written


class Design(File):
    """Every key is dotted, as in "model_error.absolute", and there is at least one case."""

    path: Path
    text: str
    origin: InstanceOf[Origin]
    table: InstanceOf[CaseTable] | None = None  # if the cases are its rows

    @property
    def base_file(self) -> Path:
        return self.path.parent / self.base

    @property
    def size(self) -> int:
        return len(self.cases) * math.prod(map(len, self.grid.values()))

    @property
    def keys(self) -> list[str]:
        """Those that have a column in the table."""
        named = (key for overrides in self.cases.values() for key in overrides)
        keys = list(dict.fromkeys(named))
        if self.table:
            keys.sort(key=self.table.columns.__getitem__)
        return list(dict.fromkeys([*keys, *self.grid]))

    @property
    def labels(self) -> list[str]:
        """The columns that tell the rows apart for a reader."""
        names = ["case"] if len(self.cases) > 1 else []
        if self.table and len(self.table.columns) <= MOST_LABELS:
            return [*names, *self.keys]
        return [*names, *self.grid]


def read_design(path: Path) -> Design:
    data, text = read_toml(path), read_text(path)
    # Without quotes, both spellings of a dotted key find their line.
    origin = Origin(str(path), re.sub("[\"']", "", text))
    if data.keys() & {"option", "book"} and "base" not in data:
        raise origin.error("base", "is missing; this is a case file, so use `superhedge solve`")
    source = data.pop("cases") if isinstance(data.get("cases"), str) else None
    file = origin.validate(File, data)
    for name in file.cases:
        # The name starts a folder's name, on any system.
        if not re.fullmatch(r"\w[\w.+= -]{0,49}", name):
            cause = "a name is up to 50 letters, digits and _ . + = -, and starts with no sign"
            raise origin.error(f"cases.{name}", cause)
    cases = {name: _dotted(keys, f"cases.{name}", origin) for name, keys in file.cases.items()}
    table = None
    if source is not None:
        if not (path.parent / source).is_file():
            cause = f"{path.parent / source} is no file; paths are relative to the experiment file"
            raise origin.error("cases", cause)
        options = replace(file.files.options, holder="experiment file")
        table = read_cases(path.parent / source, options, MOST_CASES)
        cases = table.cases
    elif "files" in data:
        cause = 'is for cases = "TABLE"; for the files of the base, write files.KEY under [set]'
        raise origin.error("files", cause)
    common, grid = _dotted(file.set, "set", origin), _dotted(file.grid, "grid", origin)
    dotted: dict[str, Any] = dict(file) | {
        "set": common,
        "cases": cases or {"base": {}},
        "grid": grid,
        "table": table,
    }
    design = Design.model_construct(path=path, text=text, origin=origin, **dotted)
    _check_grid(design)
    _check_plots(design)
    return design


def _dotted(table: dict[str, Any], place: str, origin: Origin) -> dict[str, Any]:
    flat: dict[str, Any] = {}

    def add(key: str, given: Any) -> None:
        # The value of a model parameter, or of a barrier that steps, may itself be a table.
        is_value = key.startswith("parameters.") or key.endswith(".barrier")
        if isinstance(given, dict) and given and not is_value:
            for name, item in given.items():
                add(f"{key}.{name}", item)
        elif not re.fullmatch(r"\w+(\.\w+){0,5}", key):
            raise origin.error(f"{place}.{key}", "write table.key, such as model_error.absolute")
        elif key in flat:
            raise origin.error(f"{place}.{key}", "is set twice")
        else:
            flat[key] = given

    for key, given in table.items():
        add(key, given)
    return flat


def _check_grid(design: Design) -> None:
    error = design.origin.error
    for key, values in design.grid.items():
        if not isinstance(values, list) or not values:
            raise error(f"grid.{key}", f"must be a list of one or more values, not {values!r}")
    if (size := design.size) > MOST_CASES:
        count = f"{size:,}" if size < 1e15 else "over 1e15"
        cause = f"makes {count} cases, and the limit is {MOST_CASES:,}; use fewer values"
        raise error("grid" if design.grid else "cases", cause)
    for key, values in design.grid.items():
        if len(set(map(repr, values))) < len(values):
            raise error(f"grid.{key}", "lists a value twice")
        for name, overrides in design.cases.items():
            for other in overrides:
                if not f"{other}.".startswith(f"{key}."):
                    continue
                cause = "the grid sets it too; remove one"
                if design.table:
                    raise design.table.error(name, other, cause)
                raise error(f"cases.{name}.{other}", cause)


def _check_plots(design: Design) -> None:
    error, keys = design.origin.error, design.keys
    for number, plot in enumerate(design.plots):
        if plot.x is not None and plot.x not in [*keys, "options"]:
            close = difflib.get_close_matches(plot.x, keys, 1)
            hint = f"; did you mean `{close[0]}`?" if close else ""
            raise error(f"plots.{number}.x", f"neither the grid nor a case sets {plot.x}{hint}")
        if "verified_slack" in plot.y and not design.verify:
            raise error(f"plots.{number}.y", "verified_slack needs verify = true")
