"""The one way into the method: a master and a search, and the loop between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from superhedge.exchange.check.certifying import Certifying
from superhedge.exchange.limits import Limits
from superhedge.exchange.loop import LoopResult, Round, exchange
from superhedge.exchange.master.master import Master, Proposer
from superhedge.exchange.problem.domain import Domain
from superhedge.exchange.problem.problem import Cuts, Problem
from superhedge.exchange.separation.by_nsdp import ByNsdp
from superhedge.exchange.separation.oracle import Oracle
from superhedge.exchange.separation.scan import Grids
from superhedge.exchange.separation.search import Search
from superhedge.exchange.separation.violation import Violation, require_a_match
from superhedge.exchange.settings import QUICK, Settings
from superhedge.files.profiles import Profile
from superhedge.modeling.model_file import ModelFile


@dataclass(frozen=True)
class Models:
    """The two model files, and how each is solved. `reduce` and `tee` are as for `Master`."""

    master: ModelFile
    violation: ModelFile
    profile: Profile
    rank: int = 1
    ipopt: dict[str, Any] | None = None
    reduce: bool = True
    tee: bool = False
    local_solver: str = "ipopt"

    def connected(
        self, problem: Problem, tolerance: float, density: float = 1, grids: Grids | None = None
    ) -> tuple[Master, Search]:
        kind = ByNsdp if self.local_solver == "nsdp" else Violation
        violation = kind(problem, self.violation, self.rank, self.ipopt)
        master = Master(
            violation.problem, self.master, self.profile, tolerance, self.reduce, self.tee
        )
        require_a_match(master, violation)
        return master, Search(violation, tolerance, density, grids)


def solve(
    master: Proposer,
    search: Oracle,
    cuts: Cuts,
    limits: Limits,
    *,
    certify_seconds: float | None = None,
    cells: Domain | None = None,
    quick: Settings = QUICK,
    on_round: Callable[[Round], None] = lambda _: None,
) -> LoopResult:
    """With `certify_seconds`, it ends only with a certificate. `cells` are as for `Certifying`."""
    oracle = search
    if certify_seconds is not None:
        assert isinstance(search, Search)  # any other oracle brings its own certificate
        oracle = Certifying(search, certify_seconds, cells)
    return exchange(master, oracle, cuts, limits, on_round, quick)
