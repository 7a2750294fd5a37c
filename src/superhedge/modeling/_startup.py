"""Pyomo imports scipy.stats as soon as anything imports SciPy, which costs about a second.

SciPy loads its subpackages on first use anyway, so that hook is switched off. If Pyomo changes how
it keeps the hook, nothing happens here, and starting is only slower.
"""

import contextlib
import sys

from pyomo.common import dependencies

if "scipy" not in sys.modules:
    with contextlib.suppress(AttributeError, KeyError):
        for _indicator in dependencies.DeferredImportCallbackFinder._callbacks["scipy"]:
            _indicator._callback = None
