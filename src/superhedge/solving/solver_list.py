"""Which solver profiles can be used here, and why the others cannot."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from superhedge.errors import SuperhedgeError
from superhedge.files.profiles import SEARCH, Profile, profile_files
from superhedge.modeling.nlp.ipopt import load_ipopt
from superhedge.modeling.solving import solver_for

if TYPE_CHECKING:
    import pandas as pd


def solvers(workspace: str | os.PathLike[str] = ".") -> "pd.DataFrame":
    """A row per profile: name, pyomo, usable, version, takes, reason and profile (its file).

    Args:
        workspace: A folder whose solvers/ adds to the shipped profiles.
    """
    import pandas as pd

    return pd.DataFrame(survey(workspace))


def survey(workspace: str | os.PathLike[str] = ".") -> list[dict[str, Any]]:
    return [_row(path) for _, path in sorted(profile_files([Path(workspace)]).items())]


def _row(path: Path) -> dict[str, Any]:
    row = {"name": path.stem, "pyomo": "", "usable": False, "version": "", "takes": ""}
    try:
        profile = Profile.read(path)
        if profile.pyomo == SEARCH:
            version = ".".join(map(str, load_ipopt().IPOPT_VERSION))
            found = {"pyomo": SEARCH, "usable": True, "version": version, "reason": ""}
            return row | found | {"takes": "the violation model", "profile": str(path)}
        solver = solver_for(profile)
        reason = solver.obstacle()
        row |= {"pyomo": profile.pyomo, "usable": reason is None, "takes": solver.takes}
        row["version"] = ".".join(map(str, solver.version()))
    except SuperhedgeError as fault:  # one broken profile should not hide the rest
        reason = str(fault)
    return row | {"reason": reason or "", "profile": str(path)}
