"""Python files that users supply. Reading one runs nothing; `define` runs it."""

import contextlib
import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from superhedge.errors import InputError, SolverError
from superhedge.files import read_text


def shipped(folder: str) -> Path:
    """One of models, solvers, data and runs: inside the wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "workspace"
    return (inside if inside.is_dir() else package.parents[1]) / folder


@dataclass(frozen=True)
class Code:
    """A file's text, which travels to workers that cannot see the file."""

    path: Path
    source: str

    @classmethod
    def read(cls, path: Path) -> "Code":
        return cls(path, read_text(path))

    def define(self, name: str) -> Any:
        """Run the file, and return what it calls `name`."""
        # Dataclasses look their module up by name, so it must be one that exists.
        namespace: dict[str, Any] = {"__name__": __name__, "__file__": str(self.path)}
        with self.blame():
            exec(compile(self.source, str(self.path), "exec"), namespace)
        if name not in namespace:
            raise InputError(f"{self.path}: the file must define `{name}`")
        return namespace[name]

    @contextlib.contextmanager
    def blame(self) -> Iterator[None]:
        """Turn a failure into a message with the last line of this file that ran."""
        try:
            yield
        except SolverError:
            raise
        except (Exception, SystemExit) as fault:
            frames = traceback.extract_tb(fault.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            cause = " ".join(str(fault).split())
            if isinstance(fault, SyntaxError) and fault.filename == str(self.path):
                lines, cause = [fault.lineno], fault.msg
            place = f", line {lines[-1]}" if lines else ""
            kind = "" if isinstance(fault, InputError) else f"{type(fault).__name__}: "
            raise InputError(f"{self.path}{place}: {kind}{cause}") from None


MODELS = {"master": ("socp", "lmi"), "violation": ("nsdp", "nlp")}


def model_code(role: str, choice: str | os.PathLike[str], base: Path) -> Code:
    """A shipped model by its short name, or a file."""
    name = os.fspath(choice)
    if name.endswith(".py"):
        return Code.read(base / name)
    if name not in MODELS[role]:
        raise InputError(
            f"the {role} must be {', '.join(MODELS[role])} or a .py file, not {name!r}"
        )
    return Code.read(shipped("models") / f"{role}_{name}.py")


def is_shipped(role: str, code: Code) -> bool:
    """Whether a master or violation model is a shipped one, to the letter."""
    return any(code.source == model_code(role, name, Path()).source for name in MODELS[role])
