"""The shortcuts at import give way when Pyomo or cyipopt is not as they expect."""

import runpy
import sys
import types

import pytest
from pyomo.common import dependencies

from superhedge.modeling import _startup


@pytest.mark.parametrize(
    "finder", [None, *(types.SimpleNamespace(_callbacks=x) for x in ({}, [], {"scipy": 1}))]
)
def test_pyomo_may_keep_its_hooks_another_way(monkeypatch, finder):
    with monkeypatch.context() as patch:
        patch.setattr(dependencies, "DeferredImportCallbackFinder", finder)
        patch.delitem(sys.modules, "scipy")
        assert "import_cyipopt" in runpy.run_path(_startup.__file__)


@pytest.mark.parametrize("names", ["*", "Problem, CyIpoptEvaluationError"])
def test_cyipopt_may_need_a_deferred_module(tmp_path, monkeypatch, names):
    package = tmp_path / "cyipopt"
    package.mkdir()
    (tmp_path / "ipopt_wrapper.py").touch()
    (package / "__init__.py").write_text(f"from .ipopt_wrapper import {names}")
    (package / "ipopt_wrapper.py").write_text("Problem = CyIpoptEvaluationError = 'real'")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("cyipopt", "cyipopt.ipopt_wrapper", "cyipopt.scipy_interface", "scipy.optimize"):
        monkeypatch.setitem(sys.modules, name, None)  # so that the state before comes back
        del sys.modules[name]
    assert vars(_startup.import_cyipopt())["Problem"] == "real"
