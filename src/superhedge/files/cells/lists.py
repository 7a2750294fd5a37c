"""A list or a mapping in one cell, as the text that a case file would have."""

import datetime
from typing import Any


def as_written(given: Any) -> str:
    if isinstance(given, dict):
        pairs = (f"{_day_or_word(key)!r} = {as_written(x)}" for key, x in given.items())
        return "{" + ", ".join(pairs) + "}"
    if hasattr(given, "tolist"):  # NumPy's, which is how a Parquet file's lists arrive
        return as_written(given.tolist())
    if isinstance(given, list | tuple):
        return "[" + ", ".join(map(as_written, given)) + "]"
    if isinstance(given, bool):
        return str(given).lower()
    return repr(given) if isinstance(given, str) else _day_or_word(given)


def with_lists_as_cells(node: Any, is_record: bool = False) -> Any:
    """JSON in which a record's list is one value. Else it would pass for a table of its own."""
    if isinstance(node, list):
        return [with_lists_as_cells(item, is_record=True) for item in node]
    if not isinstance(node, dict):
        return node
    if is_record:
        return {key: _field(key, value) for key, value in node.items()}
    return {key: with_lists_as_cells(value) for key, value in node.items()}


def _field(name: str, given: Any) -> Any:
    """`name` is dotted. Records under a plain name may be the table, such as a desk's deals."""
    if isinstance(given, list):
        is_table = "." not in name and any(isinstance(item, dict) for item in given)
        return with_lists_as_cells(given) if is_table else as_written(given)
    if not isinstance(given, dict):
        return given
    if not all(key.isidentifier() for key in given):  # such as the dates of a barrier that steps
        return as_written(given)
    return {key: _field(f"{name}.{key}", value) for key, value in given.items()}


def _day_or_word(given: Any) -> str:
    return given.isoformat()[:10] if isinstance(given, datetime.date) else str(given)
