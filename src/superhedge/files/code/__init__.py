"""Python files that users supply. Reading one runs nothing; `define` runs it."""

import ast
import builtins
import contextlib
import functools
import hashlib
import inspect
import json
import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from superhedge.errors import InputError, SolverError
from superhedge.files import read_text
from superhedge.files.code import imports, untracked

MODELS = {"master": ("socp", "lmi"), "violation": ("nsdp", "nlp")}
SHIPPED = tuple(f"{role}_{name}" for role, names in MODELS.items() for name in names)
BASES = "built-on"  # the folder, beside a stored model, of the shipped ones as they were then
_BASES = "__built_on__"
# Digests of the shipped models with their parts, in each release. They agree on every case that
# the older can solve.
RELEASED = {
    "master_socp": (
        "67981c03c4ec6b40",
        "c4f2b2f0fd335242",
        "95033c82f3444dc4",
        "79a570cf0faa5ae4",
        "a6ea6ccd3569e044",
    ),
    "master_lmi": (
        "7b4a0179546873cc",
        "ab9e88993446542b",
        "765e1c2c41c6dad7",
        "d0cc30c850c7bdf2",
        "b7c91c13de159df9",
    ),
    "violation_nlp": ("2fb2d804d76c26d4", "84a512c5d3035bfc"),
    "violation_nsdp": ("92cde007d8d8f2a0", "c306a3720877b53a"),
}


@functools.cache
def shipped(folder: str) -> Path:
    """One of models, solvers, data and runs: inside the wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[2]
    inside = package / "workspace"
    return (inside if inside.is_dir() else package.parents[1]) / folder


def master_modules() -> dict[str, Path]:
    """What the shipped masters import, by relative path."""
    folder = shipped("models")
    parts = {f"parts/{path.name}": path for path in (folder / "parts").glob("*.py")}
    return {"master_socp.py": folder / "master_socp.py", **parts}


@dataclass(frozen=True)
class Code:
    """A file's text, which travels to workers that cannot see the file.

    `helpers` are the modules that it imports from its folder, by relative path, and `bases` the
    shipped models that it builds on, by name. `borrowed` has the places of those helpers that the
    folder lacks, and that were taken from the shipped masters.
    """

    path: Path
    source: str
    helpers: dict[str, str] = field(default_factory=dict, hash=False)
    bases: dict[str, "Code"] = field(default_factory=dict, hash=False)
    borrowed: dict[str, Path] = field(default_factory=dict, compare=False)

    @classmethod
    def read(cls, path: Path) -> "Code":
        code = cls._with_helpers(path)
        names = set().union(*map(_built_on, code.texts.values()))
        bases = {}
        for name in sorted(names):
            stored = path.parent / BASES / f"{name}.py"
            place = stored if stored.is_file() else shipped("models") / stored.name
            bases[name] = cls._with_helpers(place)
        return replace(code, bases=bases)

    @classmethod
    def _with_helpers(cls, path: Path) -> "Code":
        source = read_text(path)
        helpers = {}
        borrowed = {}
        for name, (place, text) in imports.helpers_of(path, source, master_modules()).items():
            helpers[name] = text
            if place != path.parent / name:
                borrowed[name] = place
        return cls(path, source, helpers, borrowed=borrowed)

    @property
    def texts(self) -> dict[str, str]:
        """Its helpers and then itself, by relative path."""
        return {**self.helpers, self.path.name: self.source}

    def place_of(self, file: str) -> Path:
        """Where one of its `texts` was read."""
        return self.borrowed.get(file, self.path.parent / file)

    def files(self, name: str) -> dict[str, str]:
        """Its text under `name`, and all that it needs in the same folder."""
        files = {name: self.source, **self.helpers}
        for base in self.bases.values():
            files |= {f"{BASES}/{file}": text for file, text in base.texts.items()}
        return files

    def mentions(self, name: str) -> bool:
        """Whether it may declare a component of this name. Nothing is run."""
        return any(name in text for text in self.files("").values())

    def declarations(self, name: str) -> list[str]:
        """The files and lines that seem to declare a component of this name."""
        places = []
        for file, text in self.texts.items():
            places += [f"{self.place_of(file)}, line {line}" for line in _declaring(text, name)]
        return places

    @property
    def untracked(self) -> list[str]:
        """What it may read for itself, in words. Nothing is run."""
        found = []
        for file, text in self.texts.items():
            if read := untracked.first_read(file, text, self.helpers):
                line, name = read
                found.append(f"whatever `{name}` finds ({self.place_of(file)}, line {line})")
        for base in self.bases.values():
            found += base.untracked
        return found

    def as_released(self, earlier: "Code") -> "Code":
        """With the shipped models as `earlier` has them, if only their release differs."""
        if released_as(self) == released_as(earlier) != "":
            return replace(self, source=earlier.source, helpers=earlier.helpers)
        bases = {name: x.as_released(earlier.bases.get(name, x)) for name, x in self.bases.items()}
        return replace(self, bases=bases)

    def define(self, name: str) -> Any:
        """Run the file, and return what it calls `name`."""

        def run(file: str, namespace: dict[str, Any]) -> None:
            path = str(self.place_of(file))
            # Dataclasses look their module up by name, so it must be one that exists.
            namespace |= {"__name__": __name__, "__file__": path, "__builtins__": builtin}
            namespace[_BASES] = self.bases
            exec(compile(self.texts[file], path, "exec"), namespace)

        builtin = vars(builtins) | {"__import__": imports.Importer(self.helpers, run)}
        namespace: dict[str, Any] = {"__package__": ""}
        with self.blame():
            run(self.path.name, namespace)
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
            ours = {str(self.place_of(file)) for file in self.texts}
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


def _declaring(source: str, name: str) -> list[int]:
    lines = []
    for node in imports.nodes(source):
        match node:
            case (
                ast.FunctionDef(name=declared, decorator_list=[_, *_])
                | ast.Attribute(attr=declared, ctx=ast.Store())
            ) if declared == name:
                lines.append(node.lineno)
    return sorted(lines)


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
    frame = inspect.currentframe()
    while frame is not None and _BASES not in frame.f_globals:
        frame = frame.f_back
    if frame is not None and name in frame.f_globals[_BASES]:
        return frame.f_globals[_BASES][name]
    return shipped_code(name)


def shipped_code(name: str) -> Code:
    """One of `SHIPPED`, as it is installed."""
    return Code.read(shipped("models") / f"{name}.py")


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
    return shipped_code(f"{role}_{name}")


def is_shipped(role: str, code: Code) -> bool:
    """Whether a model and its parts are shipped ones to the letter, and so safe to run.

    What a model means is never decided by this, since a shipped file can be edited too.
    """
    if released_as(code).startswith(role):
        return True
    installed = (shipped_code(f"{role}_{name}") for name in MODELS[role])
    return any(code.files("") == one.files("") for one in installed)


def released_as(code: Code) -> str:
    """The name of the model that this code was in some release, or else nothing."""
    digest = digest_of(code)
    return next((name for name, digests in RELEASED.items() if digest in digests), "")


def digest_of(code: Code) -> str:
    """Line ends are left out, because git and editors change them."""
    text = "\n".join([*code.source.splitlines(), ""])
    if code.helpers:
        # As JSON, so that no text can move from one file to the next unnoticed.
        helpers = {name: helper.splitlines() for name, helper in code.helpers.items()}
        text = json.dumps([text, helpers], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def edited_copies(installed: Code, folder: Path) -> list[Path]:
    """The files of a shipped model that someone has changed in this folder."""
    if folder == installed.path.parent:
        return []
    edited = []
    for file, text in installed.texts.items():
        copy = folder / file
        if copy.is_file() and read_text(copy) != text:
            edited.append(copy)
    model = folder / installed.path.name
    if edited and model.is_file() and released_as(Code.read(model)) == model.stem:
        return []  # The workspace is only older.
    return edited
