"""Where a user's code may read what no run folder holds, judged from its text.

A false alarm costs a second solve, and a miss gives a stale result. So a module is trusted only if
it is listed here.
"""

import ast
import functools
import re
from collections.abc import Collection

from superhedge.files.code import imports

# These reach outside the program only through the names in _READERS.
_TRUSTED = re.compile(
    r"""(
        __future__|abc|bisect|cmath|collections|contextlib|copy|csv|dataclasses|datetime|decimal
        |enum|fractions|functools|heapq|itertools|json|logging|math|numbers|operator|os|pathlib
        |random|re|statistics|string|sys|threading|time|types|typing|warnings
        |numba|numpy|pandas|pyomo|scipy|QuantLib
        |superhedge\.(errors|modeling|pricing|[A-Z]\w*)
    )(\..*)?|superhedge""",
    re.VERBOSE,
)
_READERS = re.compile(
    r"""
    (fd|p)?open|open_memmap|read(lines?|_\w+)?|load(txt|mat|arff|_\w+)?|(mm|hb_)read|readsav
    |genfromtxt|fromfile|fromregex|memmap|netcdf_file|FortranFile|DataSource|ExcelFile|HDFStore
    |DataPortal|create_instance|import_file|ExternalFunction
    |listdir|scandir|iterdir|r?glob|walk|environ|getenv|system|eval|exec|__import__
    """,
    re.VERBOSE,
)


def first_read(file: str, source: str, helpers: Collection[str]) -> tuple[int, str] | None:
    """The line and the name of the first thing in it that may read."""
    found = list(_readers(source))
    for line, module in imports.imported(file, source):
        if not _TRUSTED.fullmatch(module) and not imports.has(helpers, module.partition(".")[0]):
            found.append((line, module))
    unused = _lines_of_script(source) if found else set()
    return min((read for read in found if read[0] not in unused), default=None)


def _lines_of_script(source: str) -> set[int]:
    """Those that run only when the file is started as a program."""
    lines: set[int] = set()
    for node in imports.nodes(source):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
            last = node.body[-1]
            lines.update(range(node.lineno, (last.end_lineno or last.lineno) + 1))
    return lines


@functools.lru_cache(maxsize=256)
def _readers(source: str) -> tuple[tuple[int, str], ...]:
    nodes = imports.nodes(source)
    writers = [node.func for node in nodes if isinstance(node, ast.Call) and _only_writes(node)]
    ours = {"superhedge"}
    for node in nodes:
        if isinstance(node, ast.alias) and node.name == "superhedge" and node.asname:
            ours.add(node.asname)
    found = []
    for node in nodes:
        if node in writers:
            continue
        match node:
            case ast.Attribute(value=ast.Name(id=owner), attr=name) if owner in ours:
                if not _TRUSTED.fullmatch(f"superhedge.{name}"):
                    found.append((node.lineno, f"superhedge.{name}"))
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name):
                if _READERS.fullmatch(name):
                    found.append((node.lineno, name))
    return tuple(found)


def _only_writes(call: ast.Call) -> bool:
    match call:
        case ast.Call(func=ast.Name(id="open"), args=[_, ast.Constant(value=str(mode)), *_]):
            return not set(mode) & set("r+")
    return False
