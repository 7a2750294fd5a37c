"""How Numba compiles and caches the kernels."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event, serialize

from superhedge.errors import InputError
from superhedge.pricing._native import announce, sealed, unsealed

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but the pricers run only when compiled; unset it")

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # Python cannot call it


def inline(function: F) -> F:
    """Compile a scalar function into its callers."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def pasted(function: F) -> F:
    """Put a large function's body in its one caller. Compiled apart, it is optimised twice."""
    return cast(F, numba.njit(inline="always", **_INNER)(function))


def routine(function: F) -> F:
    """Compile a part of a C function. It must not allocate or raise: Numba's runtime is absent."""
    return cast(F, numba.njit(**_INNER)(function))


def c_function(signature: str, function: Callable[..., None]) -> Any:
    return numba.cfunc(signature, **_OPTIONS)(function)


class _CheckedCache:
    """Numba's cache files, under a digest. Numba trusts them, and a damaged one fails every run."""

    def __init__(self, files: Any) -> None:
        self._load, self._save, self.flush = files.load, files.save, files.flush

    def load(self, key: object) -> object:
        try:
            content = self._load((key, "sealed"))
            return None if content is None else pickle.loads(unsealed(content))
        except Exception:  # Unpickling damaged bytes can raise anything.
            with contextlib.suppress(OSError):
                self.flush()  # Saving reads the index too, so it must be replaced first.
            return None

    def save(self, key: object, data: object) -> None:
        with contextlib.suppress(Exception):  # The kernel is compiled, and runs all the same.
            self._save((key, "sealed"), sealed(serialize.dumps(data)))


def kernel(function: F) -> F:
    """Compile a loop once per machine; it runs without the interpreter lock."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        compiled._cache._cache_file = _CheckedCache(compiled._cache._cache_file)
    except (RuntimeError, AttributeError):  # No folder is writable, or Numba's cache has changed.
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return cast(F, compiled)


def announce_compilation(compiled: Any, name: str) -> None:
    """Explain the wait if a kernel turns out not to be in Numba's cache."""

    class Announce(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is compiled:
                announce(name)

        def on_end(self, _ended: Any) -> None:
            pass

    event.register("numba:compile", Announce())
