"""Keep a Numba kernel as machine code, and load it without Numba.

Importing Numba and opening its own cache takes about half a second, a quarter of a small solve.
llvmlite alone loads the same code in a tenth of that. If llvmlite or Numba has changed so that this
fails, Numba compiles the kernel in each process.
"""

import contextlib
import functools
import hashlib
import importlib
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

_HERE = Path(__file__).parent
_ENTRY = "superhedge_entry"
_DIGEST = 32


def announce(name: str) -> None:
    message = f"Compiling the {name} for this machine. This happens once."
    logging.getLogger("superhedge").warning(message)


def load(module: str, name: str) -> tuple[int, object]:
    """The address of the C function that `module.entry()` compiles, and the owner of its memory."""

    @functools.cache
    def compiled() -> Any:
        entry = importlib.import_module(module).entry
        announce(name)
        return entry()

    try:
        return _machine_code(module, compiled)
    except Exception:  # A fault of the kernel itself is raised again below.
        logging.getLogger(__name__).debug("The %s is left to Numba.", name, exc_info=True)
    return compiled().address, compiled()


def _machine_code(module: str, compiled: Callable[[], Any]) -> tuple[int, llvm.ExecutionEngine]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor, features = llvm.get_host_cpu_name(), _features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    placement = "pic" if target.name.startswith("ppc") else "default"
    machine = target.create_target_machine(
        processor, features, 3, placement, "jitdefault", jit=True
    )
    paths = [_HERE / "_jit.py", _HERE / "_native.py", *sorted(_HERE.glob("fourier/*.py"))]
    sources = [path.read_text("utf-8") for path in paths]
    key = [*sources, llvmlite.__version__, llvm.get_process_triple(), processor, features]
    file = f"{module}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.bin"
    cached = _cached(file)
    code = cached or _compile(compiled(), machine)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(_ENTRY)):
        raise LookupError("the machine code has no entry")
    if not cached:
        _store(file, code)
    return address, engine


def _features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every system
        return ""


def _compile(function: Any, machine: llvm.TargetMachine) -> bytes:
    module = llvm.parse_assembly(function.inspect_llvm())
    for part in (*module.functions, *module.global_variables):
        if part.name == function.native_name:
            part.name = _ENTRY
        elif not part.is_declaration:
            part.linkage = "internal"
        elif part.name.startswith(("NRT_", "numba_", "Py")):  # never reached, so they may be absent
            part.linkage = "external_weak"
    # With one entry left, the optimiser sees that nothing raises, and drops the calls to Python.
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "superhedge"


def sealed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def unsealed(stored: bytes) -> bytes:
    if sealed(stored[_DIGEST:]) != stored:
        raise ValueError("the content does not match its digest")
    return stored[_DIGEST:]


def _cached(file: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError, ValueError):
            return unsealed((folder / file).read_bytes())
    return None


def _store(file: str, code: bytes) -> None:
    """A file cut short, or written by two processes at once, fails its digest and is made again."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(sealed(code))
            return
