"""The modules beside a user's file: found by reading its text, and imported from stored text."""

import ast
import builtins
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


def helpers_of(path: Path, source: str) -> dict[str, str]:
    """The text of each file that it imports from its folder, directly or not, by relative path."""
    found: dict[str, str] = {}
    waiting = [(path.name, source)]
    while waiting:
        importer, text = waiting.pop()
        for module in _imported(text, _package(importer)):
            for name in _files(module):
                if name not in found and name != path.name and (path.parent / name).is_file():
                    found[name] = read_text(path.parent / name)
                    waiting.append((name, found[name]))
    return dict(sorted(found.items()))


def _imported(source: str, package: str) -> Iterator[str]:
    for node in nodes(source):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = _absolute(node.module or "", package, node.level)
            names = [f"{parent}.{alias.name}".lstrip(".") for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            if parts[0] not in _LIBRARIES:
                yield from (".".join(parts[: k + 1]) for k in range(len(parts)))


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

    `run(file, namespace)` executes a helper, and `on_other` hears of every other module.
    """

    def __init__(
        self,
        files: Collection[str],
        run: Callable[[str, dict[str, Any]], None],
        on_other: Callable[[ModuleType], None],
    ) -> None:
        self.files, self.run, self.on_other = files, run, on_other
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
        if not self._has(full):
            self.on_other(module := builtins.__import__(name, globals, locals, fromlist, level))
            return module
        module = self._load(full)
        for item in fromlist or ():
            if not hasattr(module, item) and self._has(inner := f"{full}.{item}".lstrip(".")):
                setattr(module, item, self._load(inner))
        return module if fromlist else self._load(full.partition(".")[0])

    def _has(self, module: str) -> bool:
        folder = f"{module.replace('.', '/')}/".lstrip("/")
        return any(name in _files(module) or name.startswith(folder) for name in self.files)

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
