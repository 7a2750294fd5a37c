"""Which master a model gets, and which solver."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from superhedge.errors import InputError, SolverError
from superhedge.exchange.general.masters.backends import backend_for, is_global, is_ours
from superhedge.exchange.general.masters.conic import ConicMaster
from superhedge.exchange.general.masters.nonlinear import NonlinearMaster
from superhedge.exchange.general.model.families import Families
from superhedge.exchange.general.model.family import ConicFamily
from superhedge.exchange.general.model.sets import IndexSets
from superhedge.exchange.general.model.statements import Reading
from superhedge.files.profiles import Profile, find_profile
from superhedge.modeling.conic.builder import NotConic
from superhedge.modeling.plugins.base import Feature
from superhedge.modeling.solving import require_solver, solver_for


@dataclass(frozen=True)
class Choice:
    """`solver` is the name of the master's, and `is_global` says whether its optimum is."""

    master: ConicMaster | NonlinearMaster
    solver: str
    is_global: bool

    @property
    def optimum(self) -> str:
        return "global" if self.is_global else "local"


@dataclass(frozen=True)
class Chooser:
    """`options` are for the solver, whichever that is."""

    reading: Reading
    sets: IndexSets
    options: dict[str, Any]
    tolerance: float
    tee: bool

    def by_default(self) -> Choice:
        if choice := self._conic_if_possible():
            return choice
        return self._nonlinear(self._profile("nsdp" if self._matrix else "ipopt"), convex=False)

    def after_failure(self, first: Choice) -> Choice | None:
        """The cone of a sum of squares has half the digits that Ipopt gets from the sum itself."""
        each = first.master.families.each
        if self._matrix or self.options:
            return None
        if not any(isinstance(family, ConicFamily) and family.has_squares for family in each):
            return None
        return self._nonlinear(self._profile("ipopt"), convex=True)

    def named(self, name: str) -> Choice:
        profile = self._profile(name)
        if is_ours(profile):
            if self._matrix and profile.pyomo != "nsdp":
                raise SolverError(
                    f"{name} cannot take the semidefinite cone {self._matrix}; use nsdp, or leave "
                    "out `solver`"
                )
            return self._nonlinear(profile, convex=self._conic_if_possible() is not None)
        require_solver(profile)
        families = Families(self.reading, self.sets, conic=True)
        takes_any = Feature.NONLINEAR in solver_for(profile).features
        for family in families.each:
            if not isinstance(family, ConicFamily):
                if takes_any:
                    return self._nonlinear(profile, convex=False)
                raise InputError(
                    f"{family.name} is not conic in the variables, so {name} cannot take it. "
                    "Leave out `solver`, and a nonlinear one is chosen"
                )
        return self._conic(profile, families)

    @property
    def _matrix(self) -> str | None:
        """The name of a semidefinite cone, if the model has one."""
        statements = (*self.reading.infinite, *self.reading.finite)
        return next((x.name for x in statements if x.kind == "psd"), None)

    def _profile(self, name: str) -> Profile:
        return find_profile(name, workspaces=[Path()]).with_options(self.options)

    def _conic_if_possible(self) -> Choice | None:
        families = Families(self.reading, self.sets, conic=True)
        if self.reading.boxes or not all(isinstance(x, ConicFamily) for x in families.each):
            return None
        try:
            return self._conic(self._profile("clarabel"), families)
        except NotConic:
            return None

    def _conic(self, profile: Profile, families: Families) -> Choice:
        require_solver(profile)
        master = ConicMaster(self.reading, families, solver_for(profile), profile.options, self.tee)
        program = master.program
        # A solver of nonlinear models is given those parts, and any curvature, unexamined.
        is_examined = not master.solver.keeps_nonlinear or (
            not program.verbatim and program.nonlinear_cost is None and program.curvature is None
        )
        convex = is_examined or is_global(profile) or self._conic_if_possible() is not None
        return Choice(master, profile.name, convex)

    def _nonlinear(self, profile: Profile, convex: bool) -> Choice:
        backend = backend_for(profile, self.tolerance, self.tee)
        families = Families(self.reading, self.sets, conic=False)
        master = NonlinearMaster(self.reading, families, backend)
        whole = next((x for x in master.program.variables if not x.is_continuous()), None)
        if whole is not None and is_ours(profile):
            raise SolverError(
                f"{profile.name} cannot take integer variables such as {whole.name}; scip can"
            )
        return Choice(master, profile.name, convex or backend.is_global)
