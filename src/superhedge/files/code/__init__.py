"""Python files that users supply. Reading one runs nothing; `define` runs it."""

import ast
import builtins
import contextlib
import hashlib
import inspect
import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from superhedge.errors import InputError, SolverError
from superhedge.files import read_text
from superhedge.files.code import imports, watch

MODELS = {"master": ("socp", "lmi"), "violation": ("nsdp", "nlp")}
SHIPPED = tuple(f"{role}_{name}" for role, names in MODELS.items() for name in names)
BASES = "built-on"  # the folder, beside a stored model, of the shipped ones as they were then
_BASES = "__built_on__"
# Digests of the shipped models in each release. They agree on every case that the older can solve.
RELEASED = {
    "master_socp": ("67981c03c4ec6b40", "c4f2b2f0fd335242", "95033c82f3444dc4", "79a570cf0faa5ae4"),
    "master_lmi": ("7b4a0179546873cc", "ab9e88993446542b", "765e1c2c41c6dad7", "d0cc30c850c7bdf2"),
    "violation_nlp": ("2fb2d804d76c26d4", "84a512c5d3035bfc"),
    "violation_nsdp": ("92cde007d8d8f2a0", "c306a3720877b53a"),
}


def shipped(folder: str) -> Path:
    """One of models, solvers, data and runs: inside the wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[2]
    inside = package / "workspace"
    return (inside if inside.is_dir() else package.parents[1]) / folder


@dataclass(frozen=True)
class Code:
    """A file's text, which travels to workers that cannot see the file.

    `helpers` are the modules that it imports from its folder, by relative path, and `bases` the
    shipped models that it builds on, by name. `untracked` collects what else it reads as it runs.
    """

    path: Path
    source: str
    helpers: dict[str, str] = field(default_factory=dict, hash=False)
    bases: dict[str, str] = field(default_factory=dict, hash=False)
    untracked: set[str] = field(default_factory=set, compare=False)

    @classmethod
    def read(cls, path: Path) -> "Code":
        source = read_text(path)
        helpers, bases = imports.helpers_of(path, source), {}
        for name in sorted(set().union(*map(_built_on, [source, *helpers.values()]))):
            stored = path.parent / BASES / f"{name}.py"
            bases[name] = read_text(stored if stored.is_file() else shipped("models") / stored.name)
        return cls(path, source, helpers, bases)

    def files(self, name: str) -> dict[str, str]:
        """Its text under `name`, and all that it needs in the same folder."""
        bases = {f"{BASES}/{base}.py": text for base, text in self.bases.items()}
        return {name: self.source, **self.helpers, **bases}

    def mentions(self, name: str) -> bool:
        """Whether it may declare a component of this name. Nothing is run."""
        return any(name in text for text in self.files("").values())

    def define(self, name: str) -> Any:
        """Run the file, and return what it calls `name`."""

        def run(file: str | None, namespace: dict[str, Any]) -> None:
            path = str(self.path if file is None else self.path.parent / file)
            # Dataclasses look their module up by name, so it must be one that exists.
            namespace |= {"__name__": __name__, "__file__": path, "__builtins__": builtin}
            namespace |= {watch.MARK: self.untracked, _BASES: self.bases}
            exec(
                compile(self.source if file is None else self.helpers[file], path, "exec"),
                namespace,
            )

        def on_other(module: ModuleType) -> None:
            watch.note(self.untracked, getattr(module, "__file__", None))

        builtin = vars(builtins) | {"__import__": imports.Importer(self.helpers, run, on_other)}
        namespace: dict[str, Any] = {"__package__": ""}
        watch.start()
        with self.blame():
            run(None, namespace)
        if name not in namespace:
            raise InputError(f"{self.path}: the file must define `{name}`")
        return namespace[name]

    @contextlib.contextmanager
    def blame(self) -> Iterator[None]:
        """Turn a failure into a message with the last line that ran, here or in a helper."""
        try:
            yield
        except SolverError:
            raise
        except (Exception, SystemExit) as fault:
            frames = traceback.extract_tb(fault.__traceback__)
            ours = {str(self.path), *(str(self.path.parent / name) for name in self.helpers)}
            lines = [(one.filename, one.lineno) for one in frames if one.filename in ours]
            cause = " ".join(str(fault).split())
            if isinstance(fault, SyntaxError) and fault.filename in ours:
                lines, cause = [(str(fault.filename), fault.lineno)], fault.msg
            place = f"{lines[-1][0]}, line {lines[-1][1]}" if lines else self.path
            kind = "" if isinstance(fault, InputError) else f"{type(fault).__name__}: "
            raise InputError(f"{place}: {kind}{cause}") from None


@dataclass(frozen=True)
class Given(Code):
    """An object from a program, in place of a file. Its `source` only says that it is missing."""

    given: Any = None

    @classmethod
    def of(cls, key: str, given: Any) -> "Given":
        return cls(Path(f"the object given as {key}"), stand_in(key), given=given)

    def mentions(self, name: str) -> bool:
        return hasattr(self.given, name)

    def define(self, name: str) -> Any:
        return self.given


def stand_in(key: str) -> str:
    """What a run stores for an object. It refuses to repeat the run without that object."""
    return f'raise ValueError("this run was given {key} as a Python object; pass it again")\n'


def _built_on(source: str) -> set[str]:
    """The names given to `shipped_model`. One that is computed could be any."""
    if "shipped_model" not in source:
        return set()
    nodes = imports.nodes(source)
    calls = (x for x in nodes if isinstance(x, ast.Call))
    given = (x.args for x in calls if ast.unparse(x.func).endswith("shipped_model"))
    if any(not isinstance(name, ast.Constant) for names in given for name in names):
        return set(SHIPPED)
    return {str(x.value) for x in nodes if isinstance(x, ast.Constant) and x.value in SHIPPED}


def base_code(name: str) -> Code:
    """A shipped model, in the text that the calling model file was read or stored with."""
    if name not in SHIPPED:
        raise InputError(
            f"the shipped models are {', '.join(SHIPPED)}, not {name!r}; to build on a file "
            "beside this one, write `from NAME import model`"
        )
    frame, path = inspect.currentframe(), shipped("models") / f"{name}.py"
    while frame is not None and _BASES not in frame.f_globals:
        frame = frame.f_back
    return Code(path, (frame.f_globals[_BASES].get(name) if frame else "") or read_text(path))


def model_code(role: str, choice: Any, base: Path) -> Code:
    """A shipped model by its short name, a file, or a model object."""
    if not isinstance(choice, str | os.PathLike):
        return Given.of(f"solve.{role}", choice)
    name = os.fspath(choice)
    if name.endswith(".py"):
        return Code.read(base / name)
    if name not in MODELS[role]:
        raise InputError(
            f"the {role} must be {', '.join(MODELS[role])} or a .py file, not {name!r}"
        )
    path = shipped("models") / f"{role}_{name}.py"
    return Code(path, read_text(path))


def is_shipped(role: str, code: Code) -> bool:
    """Whether a model is a shipped one to the letter, and so safe to run from a run folder.

    What a model means is never decided by this, since a shipped file can be edited too.
    """
    texts = [model_code(role, name, Path()).source for name in MODELS[role]]
    return code.source in texts or released_as(code.source).startswith(role)


def released_as(source: str) -> str:
    """The name of the model that this text was in some release, or else nothing."""
    digest = hashlib.sha256("\n".join([*source.splitlines(), ""]).encode()).hexdigest()[:16]
    return next((name for name, digests in RELEASED.items() if digest in digests), "")
