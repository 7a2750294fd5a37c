"""Where a case's data came from, a file or overrides, and its faults in plain words."""

import copy
import difflib
import re
import typing
from collections.abc import Iterable
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from superhedge.errors import InputError
from superhedge.sections import Section

Model = TypeVar("Model", bound=Section)


class Origin:
    """Where data came from, so that a message can name the file and the line of a key.

    `rows` are the places of a book's deals, if those came from a table.
    """

    def __init__(self, name: str, text: str = "", overridden: Iterable[str] = ()) -> None:
        self.name, self.overridden = name, tuple(overridden)
        self.rows: list[str] = []
        self._deal: int | None = None
        self._lines: dict[str, int] = {}
        table, deals = "", 0
        for number, line in enumerate(text.split("\n"), 1):
            if header := re.match(r"\s*\[+\s*([A-Za-z_][\w.]*)\s*\]", line):
                self._lines.setdefault(header[1], number)
                deals += header[1] == "book"
                table = f"book.{deals}." if header[1] == "book" else header[1] + "."
                self._lines.setdefault(table[:-1], number)
            elif key := re.match(r"\s*([\w.]+)\s*=", line):
                self._lines.setdefault(table + key[1], number)

    def of_deal(self, row: int) -> "Origin":
        """For it, the keys of [option] are those of this deal of the book, counted from zero."""
        own = copy.copy(self)
        own._deal = row
        return own

    def say(self, key: str, cause: str) -> str:
        table, _, entry = key.partition(".")
        if table == "option" and self._deal is not None:
            if self.rows:
                return ": ".join(filter(None, [self.rows[self._deal], entry, cause]))
            key = f"book.{self._deal + 1}.{entry}".removesuffix(".")
        if any(f"{key}.".startswith(f"{name}.") for name in self.overridden):
            return f"{self.name}: {key} (as overridden): {cause}"
        line = self._lines.get(key) or self._lines.get(key.rpartition(".")[0])
        return f"{self.name}{f', line {line}' if line else ''}: {key}: {cause}"

    def error(self, key: str, cause: str) -> InputError:
        return InputError(self.say(key, cause))

    def refuse_huge_numbers(self, given: Any, key: str = "") -> None:
        """A whole number may be too large for a float, and any check of it would then fail."""
        if isinstance(given, dict):
            for name, item in given.items():
                self.refuse_huge_numbers(item, f"{key}.{name}".lstrip("."))
        elif isinstance(given, list):
            for item in given:
                self.refuse_huge_numbers(item, key)
        elif isinstance(given, int) and abs(given) > 1e300:
            raise self.error(key, "is too large a number")

    def validate(
        self, kind: type[Model], data: Any, prefix: tuple[Any, ...] = (), context: Any = None
    ) -> Model:
        try:
            return kind.model_validate(data, context=context)
        except ValidationError as failure:
            # A misspelt key is both unknown and missing, and the first is the useful one.
            faults = sorted(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            keys = [".".join(map(str, (*prefix, *fault["loc"]))) for fault in faults]
            lines = [
                self.say(k, _cause(kind, fault)) for k, fault in zip(keys, faults, strict=True)
            ]
            raise InputError("\n".join(lines[:8])) from None


def _cause(kind: type[Section], fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        for name in fault["loc"][:-1]:
            if isinstance(name, str) and name in kind.model_fields:
                kind = _section_in(kind.model_fields[name].annotation) or kind
        close = difflib.get_close_matches(str(fault["loc"][-1]).lower(), kind.model_fields, 1)
        known = ", ".join(kind.model_fields)
        return "unknown key; " + (
            f"did you mean `{close[0]}`?" if close else f"the keys are {known}"
        )
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] == "value_error":
        return str(fault.get("ctx", {})["error"])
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
