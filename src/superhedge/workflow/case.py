"""A case: its tables and every file that they name, read and checked, with nothing run."""

import contextlib
import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.files import TableOptions, parse_date, read_text, read_toml, to_toml
from superhedge.files.code import MODELS, Code, model_code
from superhedge.files.profiles import Profile, find_profile
from superhedge.hedging.instruments import Instruments, admit
from superhedge.hedging.setting import Setting
from superhedge.hedging.tables import instruments_csv, read_instruments
from superhedge.hedging.terms import Market
from superhedge.pricing.heston import PARAMETERS
from superhedge.workflow import matrices, plugged
from superhedge.workflow.schema import Hedge, Origin, Row, Tables, override, plain


@dataclass(frozen=True)
class Case:
    """Made by `load_case`. It needs no file any more, so it can travel to another machine."""

    name: str
    origin: Origin
    tables: Tables
    instruments: Instruments | None
    master: Code
    violation: Code
    profile: Profile
    error_function: Any
    error_matrix: Array | None
    error_factor: Array | None
    pricer: Any
    warnings: tuple[str, ...]

    def setting(self, run_code: bool = True) -> Setting:
        """The hedging problem. Without `run_code`, the user's Python files are left out."""
        tables, option = self.tables, self.tables.option
        if tables.hedge is None or self.instruments is None:
            raise self.origin.error("hedge", "is missing; add a [hedge] table with `instruments`")
        if option.is_hit(tables.market.spot):
            raise self.origin.error(
                "market.spot",
                f"spot {tables.market.spot:.10g} is at or past the barrier {option.barrier:.10g}, "
                f"so this {option.type} is already hit; correct the spot, barrier or type",
            )
        function = self.error_function if run_code else None
        setting = Setting(
            option,
            tables.market,
            tables.heston,
            tables.uncertainty,
            tables.model_error,
            self.instruments,
            side=1 if tables.hedge.side == "super" else -1,
            error_function=None if function is None else plugged.error_function(function),
            error_factor=self.error_factor,
            parameters=tables.parameters,
        )
        if run_code and self.pricer is not None:
            return replace(setting, pricer=plugged.pricer(self.pricer, setting))
        return setting

    def has_shipped(self, role: str) -> bool:
        """Whether the master or violation model is a shipped one, to the letter."""
        source = getattr(self, role).source
        return any(source == model_code(role, name, Path()).source for name in MODELS[role])

    def files(self) -> dict[str, str]:
        """`case.toml` and all that it names: enough to repeat the run anywhere."""
        data = {name: dict(table) for name, table in self.tables if table and name != "files"}
        if ellipsoid := self.tables.uncertainty.ellipsoid:
            data["uncertainty"]["ellipsoid"] = dict(ellipsoid)
        files = {}

        def store(table: str, key: str, name: str, content: str) -> None:
            data[table][key], files[name] = name, content

        store("solve", "master", "models/master.py", self.master.source)
        store("solve", "violation", "models/violation.py", self.violation.source)
        store(
            "solve", "solver", f"solvers/{Path(self.profile.name).name}.toml", self.profile.text()
        )
        if self.instruments is not None:
            store("hedge", "instruments", "instruments.csv", instruments_csv(self.instruments))
        if self.error_function is not None:
            source = plugged.source_of(self.error_function, "model_error.function")
            store("model_error", "function", "models/error.py", source)
        if self.pricer is not None:
            store(
                "solve",
                "pricer",
                "models/pricer.py",
                plugged.source_of(self.pricer, "solve.pricer"),
            )
        if self.error_matrix is not None:
            key = "correlation" if self.tables.model_error.matrix is None else "matrix"
            store("model_error", key, f"{key}.csv", _matrix_csv(self.error_matrix))
        return {"case.toml": to_toml(data), **files}


def _matrix_csv(matrix: Array) -> str:
    # With an exponent, a lone column of 1.125 cannot be taken for thousands.
    return "".join(",".join(f"{x:.16e}" for x in row) + "\n" for row in matrix.tolist())


CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def load_case(case: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, or a mapping of the same tables. `overrides` maps "table.key" to a value.

    Paths are relative to the case file, or to the working folder for a mapping.
    """
    overrides = dict(overrides or {})
    if isinstance(case, Case):
        if overrides:
            raise InputError("a loaded case cannot be changed; give the overrides to load_case")
        return case
    if isinstance(case, Mapping):
        name, base, data, origin = "case", Path(), plain(case), Origin("case", "", overrides)
    else:
        path = Path(case)
        name, base, data = path.stem, path.parent, read_toml(path)
        origin = Origin(str(path), read_text(path), overrides)
    for key, value in overrides.items():
        override(data, key, value)
    return _Loader(origin, base, data).case(name)


def with_choices(overrides: Mapping[str, Any] | None, **choices: Any) -> dict[str, Any]:
    """Flags as overrides. Unlike a path in a case, theirs start from the working folder."""
    merged = dict(overrides or {})
    for key, given in choices.items():
        if given is not None:
            name = os.fspath(given)
            merged[f"solve.{key}"] = (
                str(Path(name).absolute()) if name.endswith((".py", ".toml")) else name
            )
    return merged


class _Loader:
    def __init__(self, origin: Origin, base: Path, data: dict[str, Any]) -> None:
        self.origin, self.base, self.data = origin, base, data
        self.warnings: list[str] = []
        self.workspaces = [base, base.resolve().parent, Path()]
        with contextlib.suppress(KeyError, TypeError):
            data["market"]["date"] = self._date("market.date", data["market"]["date"])
        with contextlib.suppress(KeyError, TypeError):
            data["option"]["maturity"] = self._years("option.maturity", data["option"]["maturity"])
        self.tables = origin.validate(Tables, data)

    def case(self, name: str) -> Case:
        tables = self.tables
        instruments = self._instruments(tables.hedge) if tables.hedge else None
        matrix = factor = None
        if instruments is not None:
            size, options = int(instruments.is_option.sum()), TableOptions(**dict(tables.files))
            matrix, factor = matrices.resolve(
                tables.model_error, size, self.base, options, self.origin
            )
        self._note_oddities()
        return Case(
            name=name,
            origin=self.origin,
            tables=tables,
            instruments=instruments,
            master=self._model("master"),
            violation=self._model("violation"),
            profile=find_profile(tables.solve.solver, self.base, self.workspaces),
            error_function=self._code("model_error.function", tables.model_error.function),
            error_matrix=matrix,
            error_factor=factor,
            pricer=self._code("solve.pricer", tables.solve.pricer),
            warnings=tuple(self.warnings),
        )

    def _date(self, key: str, given: Any) -> Any:
        if not isinstance(given, str):
            return plain(given)
        order = self.data.get("files", {})
        order = order.get("date_order") if isinstance(order, dict) else None
        try:
            return parse_date(given, TableOptions(date_order=order))
        except InputError as fault:
            raise self.origin.error(key, str(fault)) from None

    def _years(self, key: str, given: Any) -> Any:
        day = self._date(key, given)
        if not isinstance(day, datetime.date):
            return given
        market = self.origin.validate(Market, self.data.get("market", {}), ("market",))
        if market.date is None:
            raise self.origin.error(key, f"the date {day} needs today's date: set market.date")
        if day <= market.date:
            raise self.origin.error(key, f"{day} is not after market.date, {market.date}")
        return market.years_to(day)

    def _instruments(self, hedge: Hedge) -> Instruments:
        tables, given = self.tables, hedge.instruments
        if isinstance(given, str):
            options = TableOptions(**dict(tables.files))
            found, table, warnings = read_instruments(self.base / given, tables.market, options)
            self.warnings += warnings
            found = admit(found, tables.option, hedge.bounds, table.error)
        elif isinstance(given, list):
            found = admit(self._rows(given), tables.option, hedge.bounds, self._row_error)
        else:
            raise self.origin.error("hedge.instruments", "must be a file name or a list of tables")
        return found.with_cash(tables.option.maturity) if hedge.cash else found

    def _rows(self, given: list[Any]) -> Instruments:
        rows: list[Row] = []
        for row in given:
            if isinstance(row, dict) and "maturity" in row:
                row = row | {"maturity": self._years("hedge.instruments", row["maturity"])}
            rows.append(self.origin.validate(Row, row, ("hedge.instruments", len(rows) + 1)))
        columns = {name: [getattr(row, name) for row in rows] for name in Row.model_fields}
        return Instruments.of(
            **{k: np.array(x, None if k == "type" else float) for k, x in columns.items()}
        )

    def _row_error(self, row: int | None, cause: str) -> InputError:
        return self.origin.error(
            "hedge.instruments" + ("" if row is None else f".{row + 1}"), cause
        )

    def _code(self, key: str, given: Any) -> Any:
        """A Python file that a key names, or the object that a program put there."""
        if isinstance(given, str) and given.endswith(".py"):
            return Code.read(self.base / given)
        if isinstance(given, str | int | float | list | dict | datetime.date):
            raise self.origin.error(key, f"must name a Python file (.py), not {given!r}")
        return given

    def _model(self, role: str) -> Code:
        name = getattr(self.tables.solve, role)
        try:
            code = model_code(role, name, self.base)
        except InputError as fault:
            if f"solve.{role}" in self.origin.overridden:
                raise
            raise self.origin.error(f"solve.{role}", str(fault)) from None
        if name not in MODELS[role]:
            return code
        for copy in {folder.resolve() / "models" / code.path.name for folder in self.workspaces}:
            if copy.is_file() and read_text(copy) != code.source:
                self.warnings.append(
                    f"{os.path.relpath(copy)} differs from the shipped model and is not used; "
                    f"pass it to --{role} to use it"
                )
        return code

    def _note_oddities(self) -> None:
        tables, say = self.tables, self.origin.say
        for key in ("rate", "dividend"):
            if abs(rate := getattr(tables.market, key)) > 0.25:
                self.warnings.append(say(f"market.{key}", f"{rate:g} means {rate:.0%} a year"))
        today, before = tables.heston, len(self.warnings)
        for name, low, high in zip(PARAMETERS, *tables.uncertainty.box(today), strict=True):
            if not low <= (now := getattr(today, name)) <= high:
                cause = f"today's value {now:g} lies outside [{low:g}, {high:g}], so is not covered"
                self.warnings.append(say(f"uncertainty.{name}", cause))
        covered = tables.uncertainty.contains(np.zeros(1), today.vector()[None], today)[0]
        if not covered and len(self.warnings) == before:
            self.warnings.append(say("uncertainty", "today's parameters lie outside the set"))
        if tables.hedge and tables.hedge.bounds[1] < 1:
            cause = "Definition 2.1 asks for an upper bound of at least 1, or a hedge may not exist"
            self.warnings.append(say("hedge.bounds", cause))
