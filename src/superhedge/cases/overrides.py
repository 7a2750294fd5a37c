"""Keys that are set from outside a case file: by --set, an experiment or a program."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from superhedge.cases.deals import blotter
from superhedge.cases.deals.spelling import is_share, is_tenor
from superhedge.errors import InputError
from superhedge.files import plain
from superhedge.files.table_reader import Extract


def override(data: dict[str, Any], key: str, value: Any) -> None:
    """Set `table.key`. None removes it. A whole table is merged, and {} empties it."""
    if "." not in key and isinstance(value, Mapping) and value:
        # Were the table replaced, one given range would shrink the others to a point.
        for name, item in value.items():
            override(data, f"{key}.{name}", item)
        return
    *tables, last = key.split(".")
    if tables[:1] == ["book"]:
        data, tables = _deal_of(data.get("book"), key), tables[2:]
    for name in tables:
        data = data.setdefault(name, {})
        if not isinstance(data, dict):
            raise InputError(f"cannot set {key}: {name} is not a table")
    if value is None:
        data.pop(last, None)
    else:
        data[last] = as_data(value, key)


def as_data(given: Any, key: str = "") -> Any:
    """A copy in TOML's types. A DataFrame stays a table where it stands for a file."""
    if isinstance(given, Mapping):
        items = ((name, x) for name, x in given.items() if x is not None)
        return {name: as_data(x, f"{key}.{name}".lstrip(".")) for name, x in items}
    if not (hasattr(given, "to_dict") and hasattr(given, "columns")):
        return plain(given)
    if key == "book":
        return blotter.of_frame(given)
    return Extract.of_frame(given) if key in ("chain", "chain.file") else plain(given)


def _deal_of(book: Any, key: str) -> Any:
    """The table of the deal that `book.NUMBER.key` names."""
    number = key.split(".")[1]
    if not isinstance(book, list):
        raise InputError(f"cannot set {key}: the case has no [[book]] tables")
    if key.count(".") < 2 or not number.isdecimal() or not 1 <= int(number) <= len(book):
        raise InputError(f"cannot set {key}: write book.N.key, with N from 1 to {len(book)}")
    return book[int(number) - 1]


def parse_setting(text: str) -> tuple[str, Any]:
    """`table.key=value`, with the value as in TOML."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and value and re.fullmatch(r"\w+(\.\w+)+", key)):
        raise InputError(f"--set {text}: write table.key=value, such as model_error.absolute=0.25")
    try:
        return key, tomllib.loads(f"x = {value}")["x"]
    except (ValueError, RecursionError):
        if is_share(value) or is_tenor(value):
            return key, value
        if re.fullmatch(r"[^\d\[{\"'+-][^\[\]{}\"']*", value) and not re.match(r"\.\d", value):
            return key, value  # text whose quotes the shell took
        raise InputError(
            f"--set {text}: {value} is not a TOML value such as 0.5 or [1, 2]"
        ) from None
