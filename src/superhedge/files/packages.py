"""Optional packages."""

import importlib


def import_obstacle(package: str, install: str = "") -> str | None:
    """Why a package cannot be imported, if it cannot. `install` is what to give pip for it."""
    try:
        importlib.import_module(package)
    except Exception as fault:  # a missing shared library is often an OSError
        if isinstance(fault, ModuleNotFoundError) and fault.name == package:
            return f"the {package} package is not installed; run: pip install {install or package}"
        cause = f"{type(fault).__name__}: {' '.join(str(fault).split())}"
        return f"the {package} package is installed, but importing it fails: {cause}"
    return None
