"""The modules beside a user's file: found by reading its text, and imported from stored text."""

import ast
import builtins
import functools
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from superhedge.files.text import read_text

# A file that happens to have one of these names must not stand in for the library.
_LIBRARIES = sys.stdlib_module_names | {"superhedge", "pyomo", "numpy", "scipy", "pandas"}


def nodes(source: str) -> list[ast.AST]:
    """A syntax error is reported when the file runs."""
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return []


def helpers_of(path: Path, source: str, spares: Mapping[str, Path]) -> dict[str, tuple[Path, str]]:
    """The place and text of each file that it imports from its folder, directly or not.

    The keys are relative paths. `spares` stand in for files that the folder lacks.
    """
    found: dict[str, tuple[Path, str]] = {}
    seen = {path.name}
    waiting = [(path.name, source)]
    while waiting:
        for name in _candidates(*waiting.pop()):
            if name in seen:
                continue
            seen.add(name)
            beside = path.parent / name
            if place := beside if beside.is_file() else spares.get(name):
                text = read_text(place)
                found[name] = (place, text)
                waiting.append((name, text))
    return dict(sorted(found.items()))


@functools.lru_cache(maxsize=256)
def imported(file: str, source: str) -> tuple[tuple[int, str], ...]:
    """The line and the full name of all that a file imports."""
    found = []
    for node in nodes(source):
        if isinstance(node, ast.Import):
            found += [(node.lineno, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = _absolute(node.module or "", _package(file), node.level)
            found += [(node.lineno, f"{parent}.{alias.name}".lstrip(".")) for alias in node.names]
    return tuple(found)


def has(files: Collection[str], module: str) -> bool:
    """Whether these files hold that module or package."""
    folder = f"{module.replace('.', '/')}/".lstrip("/")
    return any(name in _files(module) or name.startswith(folder) for name in files)


def _candidates(file: str, source: str) -> Iterator[str]:
    for _, module in imported(file, source):
        parts = module.split(".")
        if parts[0] not in _LIBRARIES:
            for k in range(len(parts)):
                yield from _files(".".join(parts[: k + 1]))


def _files(module: str) -> tuple[str, str]:
    stem = module.replace(".", "/")
    return f"{stem}/__init__.py", f"{stem}.py"


def _package(file: str) -> str:
    return ".".join(file.split("/")[:-1])


def _absolute(name: str, package: str, level: int) -> str:
    parents = package.split(".") if level else []
    return ".".join(filter(None, [*parents[: len(parents) + 1 - level], name]))


class Importer:
    """`__import__` for one run of a file. Nothing enters `sys.modules`, so nothing goes stale.

    `run(file, namespace)` executes a helper.
    """

    def __init__(self, files: Collection[str], run: Callable[[str, dict[str, Any]], None]) -> None:
        self.files = files
        self.run = run
        self.modules: dict[str, ModuleType] = {}

    def __call__(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        full = _absolute(name, (globals or {}).get("__package__") or "", level)
        if not has(self.files, full):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = self._load(full)
        for item in fromlist or ():
            inner = f"{full}.{item}".lstrip(".")
            if not hasattr(module, item) and has(self.files, inner):
                setattr(module, item, self._load(inner))
        return module if fromlist else self._load(full.partition(".")[0])

    def _load(self, name: str) -> ModuleType:
        parent, _, last = name.rpartition(".")
        above = self._load(parent) if parent else None
        if name not in self.modules:
            module = self.modules[name] = ModuleType(name)
            if file := next((x for x in _files(name) if x in self.files), None):
                module.__package__ = _package(file)
                self.run(file, vars(module))
            if above:
                setattr(above, last, module)
        return self.modules[name]
