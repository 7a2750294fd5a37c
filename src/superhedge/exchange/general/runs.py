"""The exchange loop on a model's master, and again where its ending needs to be confirmed."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from superhedge.exchange import front
from superhedge.exchange.general.masters.conic import ConicMaster
from superhedge.exchange.general.masters.nonlinear import REACHES, NonlinearMaster
from superhedge.exchange.general.oracles.combined import Combined
from superhedge.exchange.limits import Limits
from superhedge.exchange.loop import LoopResult, Round
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.settings import QUICK

# A model's slack is cheap, so more of Newton's steps cost less than one call of Ipopt.
BY_NEWTON = replace(QUICK, ipopt_starts=0, newton_steps=8)
FIRST_MATRICES = 8  # cuts of each family in a first master for nsdp, to which each one is dear


@dataclass
class Runs:
    """`rounds` are those of all runs. The seconds of the `limits` are for all of them together."""

    limits: Limits
    tolerance: float
    certify_seconds: float | None
    tee: bool
    rounds: list[Round] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    def ending(self, master: ConicMaster | NonlinearMaster) -> LoopResult:
        """Its status may also be "unbounded"."""
        each = master.families.each
        count = 4 + 2 * max((len(family.variables) for family in each), default=0)
        if isinstance(master, NonlinearMaster) and any(x.statement.kind == "psd" for x in each):
            count = min(count, FIRST_MATRICES)
        self._oracle = Combined(master.families, self.tolerance, self.certify_seconds)
        cuts = Cuts(self._oracle.sample(count, master.whole), np.empty(0, bool))
        if isinstance(master, ConicMaster):
            return self._conic(master, cuts)
        return self._nonlinear(master, cuts)

    def _conic(self, master: ConicMaster, cuts: Cuts) -> LoopResult:
        ending = self._run(master, cuts)
        if not (ending.rounds and ending.rounds[-1].solved.state.is_ray):
            return ending
        if ending.status == "optimal":  # A ray proves nothing until some point is feasible.
            master.has_cost = False
            ending = self._run(master, ending.cuts)
        status = {"optimal": "unbounded", "not_certified": "solver_error"}
        return replace(ending, status=status.get(ending.status, ending.status))

    def _nonlinear(self, master: NonlinearMaster, cuts: Cuts) -> LoopResult:
        for reach in REACHES:
            master.reach = reach
            ending = self._run(master, cuts)
            if not (master.is_fenced and ending.status in ("optimal", "not_certified")):
                return ending
            cuts = ending.cuts
        message = (
            f"the objective reaches {ending.rounds[-1].solved.cost:.6g} at a feasible point "
            f"{master.reach:.0e} times as far out as the start, and still improves there"
        )
        return replace(ending, status="unbounded", message=message)

    def _run(self, master: ConicMaster | NonlinearMaster, cuts: Cuts) -> LoopResult:
        limits = self.limits
        if limits.seconds is not None:
            left = limits.seconds - (time.perf_counter() - self.started)
            limits = replace(limits, seconds=max(left, 1e-6))
        return front.solve(
            master, self._oracle, cuts, limits, quick=BY_NEWTON, on_round=self._on_round
        )

    def _on_round(self, this: Round) -> None:
        self.rounds.append(this)
        if self.tee:
            cost = "unbounded" if this.solved.state.is_ray else f"{this.solved.cost:.10g}"
            figures = f"worst slack {this.found.least:.3g}, {len(this.solved.cuts)} cuts"
            print(f"semi_infinite round {len(self.rounds)}: objective {cost}, {figures}")
