"""Solver profiles: a solver's Pyomo name and its options, in a TOML file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from superhedge.errors import InputError
from superhedge.files import read_toml, to_toml
from superhedge.files.code import shipped

SEARCH = "greybox_ipopt"  # a profile of this solver is for the violation model


@dataclass(frozen=True)
class Profile:
    name: str
    pyomo: str
    options: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Profile":
        data = read_toml(path)
        if unknown := sorted(set(data) - {"pyomo", "options"}):
            raise InputError(f"{path}: unknown key {unknown[0]}; a profile has pyomo and [options]")
        if not isinstance(data.get("pyomo"), str) or not isinstance(data.get("options", {}), dict):
            raise InputError(f'{path}: a profile needs pyomo = "NAME", and [options] as a table')
        return cls(path.stem, data["pyomo"], data.get("options", {}))

    def with_options(self, options: dict[str, Any]) -> "Profile":
        return Profile(self.name, self.pyomo, self.options | options)

    @property
    def tolerances(self) -> str:
        """Those options that say when it stops."""
        named = (x for x in self.options.items() if re.search("tol|eps|gap", x[0], re.IGNORECASE))
        return ", ".join(f"{name} {setting}" for name, setting in named) or "its defaults"

    def text(self) -> str:
        return to_toml({"pyomo": self.pyomo, "options": self.options})


def profile_files(workspaces: Sequence[Path] = ()) -> dict[str, Path]:
    """Profiles by name. The first workspace wins, and the shipped ones come last."""
    folders = [*(workspace / "solvers" for workspace in workspaces), shipped("solvers")]
    return {path.stem: path for folder in folders[::-1] for path in sorted(folder.glob("*.toml"))}


def find_profile(name: str, base: Path = Path(), workspaces: Sequence[Path] = ()) -> Profile:
    """A profile by name or by path. Any other name is Pyomo's name for a solver."""
    if name.endswith(".toml"):
        return Profile.read(base / name)
    known = profile_files(workspaces)
    found = Profile.read(known[name]) if name in known else None
    return found if found and found.pyomo != SEARCH else Profile(name, name, {})


def ipopt_profile(workspaces: Sequence[Path] = ()) -> Profile:
    """The search's. A file of that name for Pyomo's own `ipopt` is a master's."""
    files = [
        *(folder / "solvers/ipopt.toml" for folder in workspaces),
        shipped("solvers") / "ipopt.toml",
    ]
    for profile in (Profile.read(path) for path in files if path.is_file()):
        if profile.pyomo == SEARCH:
            return profile
    raise InputError(f'{files[-1]}: is missing, or lacks pyomo = "{SEARCH}"')
