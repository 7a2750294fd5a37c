"""Keep two libraries from importing most of SciPy, which would double the time of a small solve.

Pyomo imports scipy.stats as soon as anything imports SciPy. SciPy loads its subpackages on first
use anyway, so that hook is switched off. If Pyomo changes how it keeps the hook, nothing happens
here, and starting is only slower.
"""

import contextlib
import importlib.util
import sys
import types

if "scipy" not in sys.modules:
    with contextlib.suppress(Exception):
        from pyomo.common import dependencies

        for _indicator in dependencies.DeferredImportCallbackFinder._callbacks["scipy"]:
            _indicator._callback = None


def import_cyipopt() -> types.ModuleType:
    """cyipopt, with its SciPy-style interface loaded only when something asks for it."""
    # Up to cyipopt 1.7 the compiled module is `ipopt_wrapper`, and the two below are only Python.
    known_layout = "cyipopt" not in sys.modules and importlib.util.find_spec("ipopt_wrapper")
    if known_layout and "scipy.optimize" not in sys.modules:
        with contextlib.suppress(Exception):
            return _without_scipy()
        for name in [name for name in sys.modules if name.partition(".")[0] == "cyipopt"]:
            del sys.modules[name]
    return importlib.import_module("cyipopt")


def _without_scipy() -> types.ModuleType:
    deferred = ("cyipopt.ipopt_wrapper", "cyipopt.scipy_interface")
    sys.modules.update({name: types.ModuleType(name) for name in deferred})
    try:
        cyipopt = importlib.import_module("cyipopt")
    finally:
        for name in deferred:
            del sys.modules[name]
    if not {"Problem", "CyIpoptEvaluationError"} <= vars(cyipopt).keys():
        raise ImportError("what the bridge needs is in a deferred module")

    def later(name: str) -> object:
        del vars(cyipopt)["__getattr__"]
        return getattr(importlib.reload(cyipopt), name)

    vars(cyipopt)["__getattr__"] = later
    return cyipopt
