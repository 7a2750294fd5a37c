"""The pricers' caches fail safe. Tiny kernels stand in for those that are slow to compile."""

import ctypes
import os
import runpy
import subprocess
import sys
import types
from pathlib import Path

import numba
import pytest

from superhedge.pricing import _jit, _native

CASE = Path(__file__).parents[2] / "data" / "small.toml"
DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "machine code changed": lambda content: content.replace(b"\x7fELF", b"\x7fXYZ"),
}


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes one kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "tiny.py").write_text("def add(x):\n    return x + 1\n")
    return lambda: _jit.kernel(runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["add"])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_numba_cache_is_made_again(fresh_kernel, tmp_path, suffix, damage):
    assert fresh_kernel()(1) == 2
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert fresh_kernel()(1) == 2
    healed = fresh_kernel()
    assert healed(1) == 2 and healed.stats.cache_hits


def test_a_cache_of_unknown_make_is_not_used(fresh_kernel, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.core.caching, "IndexDataCacheFile", lambda **_: object())
    assert fresh_kernel()(1) == 2
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "missing", [None, "get_process_triple", "create_pass_builder", "ObjectFileRef"]
)
def test_numba_takes_over_when_llvmlite_has_changed(tmp_path, monkeypatch, missing):
    compiled = []

    def entry():
        compiled.append(_jit.c_function("float64(float64)", lambda x: x + 1))
        return compiled[-1]

    llvm = {name: part for name, part in vars(_native.llvm).items() if name != missing}
    monkeypatch.setattr(_native, "llvm", types.SimpleNamespace(**llvm))
    monkeypatch.setitem(sys.modules, "tiny", types.SimpleNamespace(entry=entry))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    address, owner = _native.load("tiny", "tiny kernel")
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(1) == 2
    assert len(compiled) == 1
    assert (owner is compiled[0]) == bool(missing) != any(tmp_path.glob("*.bin"))


def test_price_without_the_jit_gives_one_clear_error():
    command = [sys.executable, "-m", "superhedge", "price", str(CASE)]
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count("Error: NUMBA_DISABLE_JIT is set") == 1
