"""TOML in and out."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import tomli_w

from superhedge.errors import InputError
from superhedge.files.options import DEFAULTS
from superhedge.files.text import MEGABYTE, decode, read_bytes, shown

_TYPOGRAPHY = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\u2212": "-"}
# Strings and comments are matched whole, so that typography inside them is kept.
_TOKEN = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:\'{3,5}|\Z)'
    r'|"(?:\\.|[^"\\\n])*"?|\'[^\'\n]*\'?|#[^\n]*|[^\x00-\x7f]',
    re.DOTALL,
)
_HINTS = (
    (r"[\u2018\u2019\u201c-\u201e]", "use straight quotes"),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*[-+]?[\d.]+[,' ]\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*[-+]?[\d.]+\s*%", "write a percentage as a fraction, such as 0.05"),
    (r"[=\[,]\s*[-+]?\.\d", "write a digit before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\d+[./]\d+[./]\d+", "write a date as 2026-03-14"),
    (r"=\s*(?!true|false)[A-Za-z]", "put text in quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(path, read_bytes(path, MEGABYTE), DEFAULTS)
    if not text.isascii():
        text = _TOKEN.sub(lambda token: _TYPOGRAPHY.get(token[0], token[0]), text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is not valid TOML: values are nested too deeply") from None
    except ValueError as error:
        raise _syntax_error(path, text, str(error)) from None


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    place = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message)
    if not place:
        return InputError(f"{path}: is not valid TOML: {message}")
    lines = text.rstrip().split("\n")
    number = min(int(place[2] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    cause = place[1].replace("Cannot overwrite a value", "The key is set twice")
    hints = (f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:200]))
    hint = next(hints, "") if cause == place[1] else ""
    return InputError(f"{path}, line {number}: not valid TOML: {cause} in {shown(line)}{hint}")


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
    return data.as_posix() if isinstance(data, PurePath) else data


def to_toml(data: Mapping[str, Any]) -> str:
    """TOML text of `data`, without the keys whose value is None."""
    return tomli_w.dumps(plain(data))
