"""Keep two libraries from importing most of SciPy, which would double the time of a small solve.

Pyomo imports scipy.stats as soon as anything imports SciPy. SciPy loads its subpackages on first
use anyway, so that hook is switched off. If Pyomo changes how it keeps the hook, nothing happens
here, and starting is only slower.
"""

import contextlib
import importlib.util
import sys
import types
from typing import Any

from pyomo.common import dependencies

if "scipy" not in sys.modules:
    with contextlib.suppress(AttributeError, KeyError):
        for _indicator in dependencies.DeferredImportCallbackFinder._callbacks["scipy"]:
            _indicator._callback = None


def import_cyipopt() -> Any:
    """cyipopt, with its SciPy-style interface loaded only when something asks for it."""
    # Up to cyipopt 1.7 the compiled module is `ipopt_wrapper`, and the two below are only Python.
    known_layout = "cyipopt" not in sys.modules and importlib.util.find_spec("ipopt_wrapper")
    if not known_layout or "scipy.optimize" in sys.modules:
        return importlib.import_module("cyipopt")
    deferred = ("cyipopt.ipopt_wrapper", "cyipopt.scipy_interface")
    sys.modules.update({name: types.ModuleType(name) for name in deferred})
    try:
        cyipopt = importlib.import_module("cyipopt")
    finally:
        for name in deferred:
            del sys.modules[name]

    def later(name: str) -> Any:
        del vars(cyipopt)["__getattr__"]
        return getattr(importlib.reload(cyipopt), name)

    vars(cyipopt)["__getattr__"] = later
    return cyipopt
