"""The tables of a case file, and their faults in plain words."""

import datetime
import difflib
import re
import tomllib
import typing
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from superhedge.errors import InputError
from superhedge.hedging.terms import (
    Heston,
    Market,
    Option,
    Range,
    Section,
)
from superhedge.hedging.uncertainty import ModelError, Uncertainty

# What the loop gives to a model file that declares it.
SUPPLIED = """
    instruments scenarios spots errors factors quoted live entries side scale bid ask lower upper
    price owed payoff due error error_of kind strike maturity delta gamma vega theta
    coordinates low high weight pricer rank
""".split()  # noqa: SIM905


class Row(Section):
    """An instrument written in the case file itself."""

    type: Literal["call", "put"] = "call"
    maturity: float
    strike: float
    bid: float | None = None
    ask: float | None = None
    lower: float | None = None
    upper: float | None = None


class Hedge(Section):
    instruments: Any
    bounds: Range = Field(default_factory=lambda: [-50.0, 50.0])
    cash: bool = False
    side: Literal["super", "sub"] = "super"

    @field_validator("bounds")
    @classmethod
    def _hold_zero(cls, bounds: list[float]) -> list[float]:
        if bounds[0] > 0 or bounds[1] < 0:
            raise ValueError(
                f"Definition 2.1 needs a lower bound of at most 0 and an upper one of at least 1, "
                f"not {bounds}; to force one position, give the instrument its own lower and upper"
            )
        return bounds


class Solve(Section):
    tolerance: float = Field(1e-6, ge=1e-10, le=1e-2)
    max_iterations: int = Field(200, ge=1)
    time_limit: float | None = Field(None, gt=0)
    master: str = "socp"
    violation: str = "nsdp"
    solver: str = "clarabel"
    pricer: Any = None
    rank: int = Field(1, ge=1, le=50)
    density: float = Field(1.0, ge=1, le=4)
    initial_scenarios: list[dict[str, float]] | None = None
    initial_spots: list[float] | None = None


class Files(Section):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None


class ChainTable(Section):
    file: str
    history: str | None = None
    caution: float = Field(1.0, gt=0, le=5)
    date: datetime.date | None = None
    expiry: datetime.date | None = None
    spot: float | None = Field(None, gt=0)
    type: Literal["call", "put"] | None = None
    quotes: Literal["price", "volatility", "percent", "coin"] | None = None
    maturity_unit: Literal["days", "years"] | None = None
    strike_scale: float | None = Field(None, gt=0)
    root: str | None = None
    series: str | None = None
    columns: dict[str, str | int] = Field(default_factory=dict)
    max_spread: float = Field(2.0, ge=0, le=2)  # a share of the mid price; 2 is a zero bid's
    min_open_interest: float = Field(0.0, ge=0)
    max_expiries: int = Field(12, ge=1)


class Trade(Section):
    notional: float | None = Field(None, gt=0, le=1e15)
    units: float | None = Field(None, gt=0, le=1e15)
    multiplier: float = Field(100.0, ge=1e-6)
    max_legs: int | None = Field(None, ge=1)
    min_saving: float = Field(0.002, ge=0, lt=1)  # a share of the hedge's cost

    def size(self, spot: float) -> float | None:
        """The number of barrier options, each on one unit of the underlying."""
        return self.units or (self.notional and self.notional / spot)

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.notional and self.units:
            raise ValueError("give notional or units, not both")
        return self


class Tables(Section):
    option: Option
    market: Market
    heston: Heston
    uncertainty: Uncertainty = Field(default_factory=lambda: Uncertainty())
    model_error: ModelError = Field(default_factory=lambda: ModelError())
    hedge: Hedge | None = None
    solve: Solve = Field(default_factory=lambda: Solve())
    chain: None = None  # `quoting.fill` has taken it out by now
    trade: Trade = Field(default_factory=lambda: Trade())
    parameters: dict[str, Any] = Field(default_factory=dict)
    files: Files = Field(default_factory=lambda: Files())

    @field_validator("parameters")
    @classmethod
    def _not_taken(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        for name, given in parameters.items():
            if name in SUPPLIED:
                raise ValueError(f"{name} is supplied to the models already; choose another name")
            cells = given.values() if isinstance(given, dict) else np.ravel(np.array(given, object))
            if not all(isinstance(x, int | float | str) and x == x for x in cells):
                raise ValueError(f"{name} must be a number, text, or a list or table of them")
        return parameters


Model = TypeVar("Model", bound=Section)


class Origin:
    """Where data came from, so that a message can name the file and the line of a key."""

    def __init__(self, name: str, text: str = "", overridden: Iterable[str] = ()) -> None:
        self.name, self.overridden = name, tuple(overridden)
        self._lines: dict[str, int] = {}
        table = ""
        for number, line in enumerate(text.split("\n"), 1):
            if header := re.match(r"\s*\[+\s*([A-Za-z_][\w.]*)\s*\]", line):
                table = header[1] + "."
                self._lines.setdefault(header[1], number)
            elif key := re.match(r"\s*([\w.]+)\s*=", line):
                self._lines.setdefault(table + key[1], number)

    def say(self, key: str, cause: str) -> str:
        if any(f"{key}.".startswith(f"{name}.") for name in self.overridden):
            return f"{self.name}: {key} (as overridden): {cause}"
        line = self._lines.get(key) or self._lines.get(key.rpartition(".")[0])
        return f"{self.name}{f', line {line}' if line else ''}: {key}: {cause}"

    def error(self, key: str, cause: str) -> InputError:
        return InputError(self.say(key, cause))

    def validate(self, kind: type[Model], data: Any, prefix: tuple[Any, ...] = ()) -> Model:
        try:
            return kind.model_validate(data)
        except ValidationError as failure:
            # A misspelt key is both unknown and missing, and the first is the useful one.
            faults = sorted(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            keys = [".".join(map(str, (*prefix, *fault["loc"]))) for fault in faults]
            lines = [
                self.say(k, _cause(kind, fault)) for k, fault in zip(keys, faults, strict=True)
            ]
            raise InputError("\n".join(lines[:8])) from None


def _cause(kind: type[Section], fault: Any) -> str:
    if fault["type"] == "extra_forbidden":
        for name in fault["loc"][:-1]:
            if name in kind.model_fields:
                kind = _section_in(kind.model_fields[name].annotation) or kind
        close = difflib.get_close_matches(str(fault["loc"][-1]).lower(), kind.model_fields, 1)
        known = ", ".join(kind.model_fields)
        return "unknown key; " + (
            f"did you mean `{close[0]}`?" if close else f"the keys are {known}"
        )
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    wanted = {
        "model_type": "must be a table",
        "dict_type": "must be a table",
        "list_type": "must be a list in brackets, such as [low, high]",
        "date_type": "must be a date such as 2026-03-14",
    }.get(fault["type"], fault["msg"].replace("Input should", "must").replace("a valid", "a"))
    return f"{wanted}, not {repr(fault['input'])[:60]}"


def _section_in(annotation: Any) -> type[Section] | None:
    inner = (_section_in(argument) for argument in typing.get_args(annotation))
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, Section) else None
    return next(filter(None, inner), None)


def plain(data: Any) -> Any:
    """A copy in the types that TOML has, as far as there are any."""
    if isinstance(data, Mapping):
        return {key: plain(item) for key, item in data.items() if item is not None}
    if isinstance(data, list | tuple):
        return [plain(item) for item in data]
    if isinstance(data, np.ndarray | np.generic):
        return data.tolist()
    if hasattr(data, "to_dict") and hasattr(data, "columns"):
        rows = data.to_dict("records")
        return [plain({key: x for key, x in row.items() if x == x}) for row in rows]
    if isinstance(data, datetime.datetime):
        return data.date()
    return str(data) if isinstance(data, PurePath) else data


def override(data: dict[str, Any], key: str, value: Any) -> None:
    """Set `table.key`. None removes it. A whole table is merged, and {} empties it."""
    if "." not in key and isinstance(value, Mapping) and value:
        # Were the table replaced, one given range would shrink the others to a point.
        for name, item in value.items():
            override(data, f"{key}.{name}", item)
        return
    *tables, last = key.split(".")
    for name in tables:
        data = data.setdefault(name, {})
        if not isinstance(data, dict):
            raise InputError(f"cannot set {key}: {name} is not a table")
    if value is None:
        data.pop(last, None)
    else:
        data[last] = plain(value)


def parse_setting(text: str) -> tuple[str, Any]:
    """`table.key=value`, with the value as in TOML."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and value and re.fullmatch(r"\w+(\.\w+)+", key)):
        raise InputError(f"--set {text}: write table.key=value, such as model_error.absolute=0.25")
    try:
        return key, tomllib.loads(f"x = {value}")["x"]
    except (ValueError, RecursionError):
        if re.fullmatch(r"[^\d\[{\"'+-][^\[\]{}\"']*", value) and not re.match(r"\.\d", value):
            return key, value  # text whose quotes the shell took
        raise InputError(
            f"--set {text}: {value} is not a TOML value such as 0.5 or [1, 2]"
        ) from None
