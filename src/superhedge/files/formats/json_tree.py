"""From JSON text to the records in it, wherever they lie."""

import datetime
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from superhedge.errors import InputError
from superhedge.files.cells.lists import with_lists_as_cells
from superhedge.files.formats.grid import MAX_ROWS, cell_of, check_size
from superhedge.files.formats.keys import is_value, side_of
from superhedge.files.table import Cell, text_of
from superhedge.files.text import shown

MAX_DEPTH = 32
MAX_CONTAINERS = 6 * MAX_ROWS  # objects and lists, each far larger in memory than in the file
MAX_SHAPES = 1000

_BLANK = re.compile(r"(?:\s|(?://|#).*)*+")  # Comment lines may stand round a document.
# Not any bracket: some vendors write a header as [QUOTE_DATE], [STRIKE].
START = re.compile(_BLANK.pattern + r"""(?:\{\s*["'}]|\[\s*(?:[\[\]{"]|-?[\d.]+\s*,))""")
_NAMES = re.compile("col|field|head|name|format", re.IGNORECASE)
_TOO_DEEP = f"is JSON nested deeper than the limit of {MAX_DEPTH} levels"
_DAY = 86_400_000  # in milliseconds

Name = tuple[str, ...]  # the keys from a record down to one of its values


@dataclass(slots=True)
class Record:
    """An object, with the values of the objects inside it."""

    place: str
    parent: "Record | None"
    within: Name  # the parent's object that holds it
    keys: tuple[Cell, ...]  # those on the way from the root that are values, such as an expiry
    fields: dict[Name, Cell] = field(default_factory=dict)


@dataclass
class Tree:
    """Records and bare rows by their shape: a path with * for each position or value."""

    path: Path
    records: dict[str, list[Record]] = field(default_factory=dict)
    rows: dict[str, list[tuple[str, list[Cell]]]] = field(default_factory=dict)
    # Lists of unequal length, by their fault. That matters only if they were to be the table.
    uneven: dict[str, list[str]] = field(default_factory=dict)

    def walk(self, node: Any, shape: str, at: Record, depth: int) -> None:
        """Collect what `node` holds. `at` is a record without fields that says where it is."""
        self._check(at.place, depth)
        if isinstance(node, list):
            if node and all(map(_is_flat_list, node)):
                rows = [(f"{at.place}[{i}]", list(map(_cell, x))) for i, x in enumerate(node)]
                self.rows.setdefault(f"{shape}[*]", []).extend(rows)
                return
            for index, item in enumerate(node):
                place = f"{at.place}[{index}]"
                if isinstance(item, dict | list):
                    inner = Record(place, at.parent, at.within, at.keys)
                    self.walk(item, f"{shape}[*]", inner, depth + 1)
                elif item is not None and any(isinstance(other, dict) for other in node):
                    cause = (
                        f"{shown(text_of(_cell(item)))} is not a record, but the items around it "
                        "are"
                    )
                    raise InputError(f"{self.path}, {place}: {cause}")
                elif item is not None:
                    return
        else:
            self._add(shape, at)
            self._fill(node, (), at.place, shape, at, depth)

    def _fill(
        self, node: dict[str, Any], within: Name, place: str, shape: str, record: Record, depth: int
    ) -> None:
        nested = {}
        for key, value in node.items():
            if isinstance(value, dict | list):
                nested[key] = value
            else:
                record.fields[(*within, key)] = _cell(value)
        if not nested:
            return
        self._check(place, depth)
        for key, step, label, fields in self._laid_out(nested, place):
            keys = record.keys if label is None else (*record.keys, label)
            row = Record(f"{place}{key}{step}", record, within, keys, fields)
            self._add(f"{shape}{key}[*]", row)
        for key, value in nested.items():
            label = side_of(key) or (_key(key) if is_value(key) else None)
            inner, step = _step(place, key), _step(shape, key) if label is None else f"{shape}.*"
            if isinstance(value, dict) and label is None:
                self._fill(value, (*within, key), inner, step, record, depth + 1)
            elif not _is_flat_list(value):
                keys = record.keys if label is None else (*record.keys, label)
                self.walk(value, step, Record(inner, record, within, keys), depth + 1)

    def _laid_out(
        self, node: dict[str, Any], place: str
    ) -> Iterator[tuple[str, str, Cell | None, dict[Name, Cell]]]:
        """Take from `node` a table that is not written as records: each row's path and label."""
        for key, rows in node.items():
            is_table = isinstance(rows, list) and rows and all(map(_is_flat_list, rows))
            if is_table and (names := _names_beside(node, len(rows[0]))):
                check_size(self.path, len(rows), len(names))
                labels = node.get("index")
                labels = (
                    labels if _is_flat_list(labels) and len(labels or ()) == len(rows) else None
                )
                # Calls and puts may stand side by side under the same names.
                unique = [(name,) + ("",) * names[:i].count(name) for i, name in enumerate(names)]
                for i, row in enumerate(rows):
                    if len(row) != len(names):
                        cause = f"has {len(row)} values for {len(names)} names"
                        raise InputError(f"{self.path}, {_step(place, key)}[{i}]: {cause}")
                    fields = dict(zip(unique, map(_cell, row), strict=True))
                    yield _step("", key), f"[{i}]", _cell(labels[i]) if labels else None, fields
                node.clear()
                return
        columns = _by_column(node)
        for key in columns:
            del node[key]
        if all(isinstance(column, dict) for column in columns.values()):
            labels = dict.fromkeys(label for column in columns.values() for label in column)
            check_size(self.path, len(labels), len(columns))
            for label in labels:
                fields = {(text_of(_key(k)),): _cell(x.get(label)) for k, x in columns.items()}
                yield "", f".*[{shown(label)}]", _key(label), fields
        elif len(lengths := {len(column) for column in columns.values()}) == 1:
            check_size(self.path, count := lengths.pop(), len(columns))
            for i in range(count):
                yield "", f".*[{i}]", None, {(key,): _cell(x[i]) for key, x in columns.items()}
        else:
            counts = ", ".join(f"{shown(key)} has {len(x)}" for key, x in list(columns.items())[:8])
            self.uneven[f"{place}: the columns differ in length: {counts}"] = list(columns)

    def _add(self, shape: str, record: Record) -> None:
        records = self.records.setdefault(shape, [])
        records.append(record)
        if len(records) > MAX_ROWS:
            check_size(self.path, len(records))

    def _check(self, place: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"{self.path}: {_TOO_DEEP}")
        if len(self.records) + len(self.rows) > MAX_SHAPES:
            cause = f"has more than the limit of {MAX_SHAPES:,} differently named lists"
            raise InputError(f"{self.path}, {place}: {cause}")


def read_tree(path: Path, text: str, lists: bool = False) -> Tree:
    """Several documents, as in JSON Lines, count as one list, and are placed by their lines."""
    if text.count("{") + text.count("[") > MAX_CONTAINERS:
        raise InputError(f"{path}: has more than the limit of {MAX_CONTAINERS:,} objects and lists")
    tree, documents = Tree(path), list(_documents(path, text))
    if lists:
        documents = _with_lists_as_cells(path, documents)
    if len(documents) == 1:
        node = documents[0][1]
        tree.walk([node] if _is_flat_list(node) else node, "$", Record("$", None, (), ()), 0)
    elif all(_is_flat_list(node) for _, node in documents):
        tree.rows["$[*]"] = [(f"line {line}", list(map(_cell, node))) for line, node in documents]
    else:
        for line, node in documents:
            tree.walk(node, "$[*]", Record(f"line {line}, $", None, (), ()), 0)
    return tree


def _with_lists_as_cells(path: Path, documents: list[tuple[int, Any]]) -> list[tuple[int, Any]]:
    are_records = len(documents) > 1
    try:
        return [(line, with_lists_as_cells(node, are_records)) for line, node in documents]
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None


def _documents(path: Path, text: str) -> Iterator[tuple[int, Any]]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(key for key, other in pairwise(keys) if key == other)
            raise InputError(f"{path}: an object has the key {shown(twice)} twice; keep one")
        return found

    decoder = json.JSONDecoder(object_pairs_hook=unique)
    start, end, line = 0, 0, 1
    while (blank := _BLANK.match(text, end)) and blank.end() < len(text):
        line += text.count("\n", start, blank.end())
        start = blank.end()
        try:
            node, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
            cause = "it is cut short" if cut else f"{error.msg} {shown(text[error.pos :][:20])}"
            place = f"line {error.lineno}, character {error.colno}"
            raise InputError(f"{path}, {place}: is not valid JSON: {cause}") from None
        except RecursionError:
            raise InputError(f"{path}: {_TOO_DEEP}") from None
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{path}: has a number with thousands of digits") from None
        if not isinstance(node, dict | list):
            raise InputError(f"{path}, line {line}: {shown(text[start:end])} is not a JSON record")
        yield line, node


def _cell(value: Any) -> Cell:
    # pandas writes a date as the milliseconds of its midnight.
    if type(value) is int and 6e11 < value < 5e12 and value % _DAY == 0:
        return str(datetime.date(1970, 1, 1) + datetime.timedelta(value // _DAY))
    return cell_of(value)


def _key(key: str) -> Cell:
    """A key that is a number is written as JSON writes them, whatever the locale."""
    if re.fullmatch(r"\d{1,18}", key, re.ASCII):
        return _cell(int(key))
    return float(key) if re.fullmatch(r"\d+\.\d+", key, re.ASCII) else key.strip()


def _step(place: str, key: str) -> str:
    return f"{place}.{key}" if key.isidentifier() else f"{place}[{shown(key)}]"


def _is_flat_list(node: Any) -> bool:
    return isinstance(node, list) and not any(isinstance(item, dict | list) for item in node)


def _by_column(node: dict[str, Any]) -> dict[str, Any]:
    """The members that are columns: lists of values, or values by a row's label."""
    lists = {key: item for key, item in node.items() if item and _is_flat_list(item)}
    labelled = {
        key: item
        for key, item in node.items()
        if isinstance(item, dict)
        and item
        and all(is_value(label) and not isinstance(x, dict | list) for label, x in item.items())
    }
    columns = max(lists, labelled, key=len)
    return columns if len(columns) > 1 else {}


def _names_beside(node: dict[str, Any], width: int) -> list[str] | None:
    """The header of bare rows: a list of as many names, such as pandas' `columns`."""
    for key, item in node.items():
        if isinstance(item, list) and len(item) == width and _NAMES.search(key):
            names = [x.get("name") if isinstance(x, dict) else x for x in item]
            if _is_flat_list(names) and None not in names:
                return [text_of(_cell(name)) for name in names]
    return None
