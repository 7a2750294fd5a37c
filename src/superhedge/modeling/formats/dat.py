"""Data for an AbstractModel, as a Pyomo .dat file."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo.core import AbstractModel, Param, Set

from superhedge.errors import InputError


def to_dat(model: AbstractModel, offered: Mapping[str, Any]) -> str:
    """The offered data that `model` declares, read as `ModelFile.instance` reads them."""
    lines: list[str] = []
    for name, component in model.component_map((Set, Param)).items():
        if name in offered:
            write = _set if isinstance(component, Set) else _param
            try:
                lines += write(name, offered[name])
            except TypeError as fault:
                raise InputError(f"`{name}` cannot be written to a .dat file: {fault}") from None
    return "\n".join(lines) + "\n"


def _set(name: str, given: Any) -> Iterator[str]:
    for index, members in (given if isinstance(given, dict) else {None: given}).items():
        at = "" if index is None else f"[{_words(index, ',')}]"
        words = (
            f"({_words(one, ',')})" if isinstance(one, tuple | list) else _word(one)
            for one in members
        )
        yield f"set {name}{at} := {' '.join(words)};"


def _param(name: str, given: Any) -> Iterator[str]:
    if not isinstance(given, dict | list):
        yield f"param {name} := {_word(given)};"
    elif given:
        yield f"param {name} :="
        for index, entry in given.items() if isinstance(given, dict) else enumerate(given):
            yield f"  {_words(index, ' ')} {_word(entry)}"
        yield ";"


def _words(index: Any, between: str) -> str:
    return between.join(map(_word, index if isinstance(index, tuple | list) else [index]))


def _word(entry: Any) -> str:
    if isinstance(entry, numbers.Integral):
        return str(entry)
    if isinstance(entry, numbers.Real):
        # Pyomo reads "inf" as text, but a number too large for a float as infinity.
        if math.isinf(entry):
            return "1.0e999" if float(entry) > 0 else "-1.0e999"
        return repr(float(entry))
    if isinstance(entry, str) and "\n" not in entry:
        for quote in "\"'":
            if quote not in entry:
                return quote + entry + quote
    raise TypeError(f"{entry!r} is neither a number nor plain text")
