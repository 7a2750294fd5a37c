"""Step (S1): solve a master model on the cuts found so far."""

import functools
import time
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.errors import SolverError
from superhedge.exchange.master.constraints import Constraints
from superhedge.exchange.master.data import MasterData
from superhedge.exchange.master.reduction import HELD, Given, Sifting, Solution, WorkingSet
from superhedge.exchange.master.rows import NONNEGATIVE, Rows
from superhedge.exchange.master.symbolic import NotDerivableError, Symbolic
from superhedge.exchange.master.template import NotAffineError, Template
from superhedge.exchange.problem.problem import Cuts, Problem, Terms
from superhedge.exchange.problem.slack import Decision
from superhedge.exchange.settings import THOROUGH
from superhedge.files.profiles import Profile
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.conic.program import Program
from superhedge.modeling.model_file import ModelFile
from superhedge.modeling.plugins.base import ConicResult, Status
from superhedge.modeling.solving import solver_for

DUST = 1e-5  # an interior point leaves weights up to this size where the optimum has none
SMALL = 4000  # entries; a master with fewer is quickest to solve whole


@dataclass(frozen=True)
class MasterResult:
    """A master's answer. Multipliers follow the cuts, and are NaN where the solver gives none.

    `state` is what the master that gave it wants to know in the next round.
    """

    status: Status
    message: str
    cuts: Cuts
    decision: Decision = field(default_factory=lambda: Decision(np.empty(0), [], np.empty(0)))
    cost: float = np.nan
    gap: float = 0.0
    multipliers: Array = field(default_factory=lambda: np.empty(0))
    finite_multipliers: Array = field(default_factory=lambda: np.empty(0))
    bound_multipliers: Array = field(default_factory=lambda: np.empty(0))
    state: Any = None
    given: Given = field(default_factory=Given)

    @property
    def weights(self) -> Array:
        return self.decision.weights


class Proposer(Protocol):
    """What the loop asks of a master."""

    name: str

    def solve(
        self, cuts: Cuts, last: MasterResult | None = None, time_limit: float | None = None
    ) -> MasterResult: ...

    def polished(self, solved: MasterResult) -> MasterResult:
        """The answer in its final form, for a round that may be the last."""


class Master:
    """`constraints` are the model's over scenarios, or None if there is an `obstacle` to that.

    `tolerance` is the loop's, as a share of the problem's scale. Without `reduce` the solver gets
    the whole master, and with `tee` it shows its log.
    """

    def __init__(
        self,
        problem: Problem,
        file: ModelFile,
        profile: Profile,
        tolerance: float,
        reduce: bool = True,
        tee: bool = False,
    ) -> None:
        self.problem, self.file, self.profile = problem, file, profile
        self.name, self.epsilon = file.code.path.name, tolerance * problem.scale
        self.reduce, self.tee = reduce, tee
        self.data = MasterData(problem, file)
        self.constraints: Constraints | None = None
        self.obstacle = ""
        self._templates: dict[tuple[bool, ...], Template | None] = {}
        try:
            self.data.plain_rows = problem.require_of_master(self.data)
            self.constraints = Constraints(Symbolic(self.data))
        except NotDerivableError as obstacle:
            self.data.at_one_cut()  # A plain fault in the model has its own message.
            self.obstacle = str(obstacle)
        except SolverError as obstacle:
            raise SolverError(f"cannot solve {self.name}: {obstacle}") from None

    @property
    def is_standard(self) -> bool:
        """Whether its constraints over scenarios and spots are the problem's own, and no others."""
        found = self.constraints
        return bool(found and found.has_own and not found.derived and self.own_spots)

    @functools.cached_property
    def own_spots(self) -> bool:
        """Whether its finite rows are the problem's. If not, it always gets all of them."""
        if self.data.plain_rows is not None:
            return True
        problem, rows = self.problem, self._without_cuts
        at, size = rows.about["spot"] >= 0, problem.size
        about, matrix, finite = rows.about[at], rows.matrix[at], problem.finite
        if about["spot"].tolist() != list(range(len(finite.b))) or matrix[:, size:].nnz:
            return False
        a = matrix[:, :size].toarray() / rows.base.column_unit[:size]
        found = np.column_stack([a, -about["constant"]]) * about["unit"][:, None]
        own = problem.oriented(np.column_stack([finite.a, finite.b]))
        return (about["kind"] == NONNEGATIVE).all() and np.allclose(found, own, 1e-12, 0)

    def limits(self, weights: Mask) -> bool:
        """Whether a constraint that is about no scenario or spot ties these weights to others."""
        rows = self._without_cuts
        plain = ~rows.local & (rows.about["scenario"] < 0) & (rows.about["spot"] < 0)
        tied = (rows.weight_of[: len(weights)] < 0)[weights].any() or rows.base.verbatim
        return bool(tied or rows.matrix[plain][:, ~rows.columns_for(~weights)].nnz)

    @functools.cached_property
    def _without_cuts(self) -> Rows:
        points = self.problem.domain.high[: 0 if self.constraints else 1]
        terms = self.problem.terms(points)
        try:  # This is how most solvers will ask for it.
            return self.rows(points, terms, quadratic=True)
        except SolverError:
            return self.rows(points, terms, quadratic=True, general=True)

    def rows(
        self,
        points: Array,
        terms: Terms,
        quadratic: bool = False,
        general: bool = False,
        second_order: bool = False,
    ) -> Rows:
        """The whole master, with every spot. Its first columns are the weights and `extra`."""
        key, found = (quadratic, general, second_order), self.constraints
        try:
            if key not in self._templates:
                self._templates[key] = self._template(found, *key) if found else None
            if template := self._templates[key]:
                return template.rows(points, terms)
            instance = self.data.instance(Cuts(points, np.ones_like(self.problem.finite.initial)))
            extra = [instance.find_component(x) for x in (found.extra if found else ())]
            first = [*instance.weight.values(), *extra]
            program = to_program(instance, quadratic=quadratic, general=general, first=first)
        except SolverError as obstacle:
            raise SolverError(f"cannot solve {self.name}: {obstacle}") from None
        return Rows.of(program, instance)

    def _template(
        self, found: Constraints, quadratic: bool, general: bool, second_order: bool
    ) -> Template | None:
        first = [*found.symbolic.instance.weight.values(), *found.extra]
        try:
            return Template(
                found.symbolic, first, second_order, quadratic=quadratic, general=general
            )
        except NotAffineError:
            return None

    def decision(self, rows: Rows, x: Array, weights: Array | None = None) -> Decision:
        """From the columns of `rows`. `weights` stand in for those among them."""
        problem, found, size = self.problem, self.constraints, self.problem.size
        values = x[: len(rows.base.cost)] * rows.base.column_unit
        weights = values[:size] + rows.origin if weights is None else weights
        finite = problem.finite_slack(weights)
        if not self.own_spots:
            finite, at = np.full(len(finite), np.inf), rows.about["spot"] >= 0
            np.minimum.at(finite, rows.about["spot"][at], rows.slack(x, at))
        slacks = found.at(weights, values[size : size + len(found.extra)]) if found else []
        return Decision(weights, slacks, finite)

    def sifting(
        self,
        cuts: Cuts,
        run: Any,
        zero: Mask | None = None,
        origin: Array | None = None,
        **how: bool,
    ) -> Sifting:
        """`run` solves a program, and `how` is as for `rows`.

        The weights are counted from `origin`, and those that `zero` marks stay there.
        """
        problem, (points, finite) = self.problem, (cuts.points, cuts.finite)
        terms = problem.terms(points)
        rows = self.rows(points, terms, **how)
        rows = rows.counted_from(origin) if origin is not None and origin.any() else rows
        rows = rows if zero is None else rows.narrowed(rows.columns_without(zero))
        about = rows.about

        def slack(x: Array) -> Array:
            decision = self.decision(rows, x)
            each = [
                one.given(points, Terms(terms.a[:, one.columns], terms.b), one.columns)
                for one in decision.constraints
            ]
            at_hits = np.min([np.full(len(points), np.inf), *each], axis=0)
            return np.append(at_hits, np.where(finite, decision.finite, np.inf))

        # Only rows that `slack` checks can be left out.
        optional = (about["scenario"] >= 0) & bool(self.constraints)
        cut_of = np.where(optional, about["scenario"], -1)
        if self.own_spots:
            cut_of = np.where(about["spot"] >= 0, len(points) + about["spot"], cut_of)
        return Sifting(
            rows,
            cut_of,
            run,
            slack,
            0.1 * self.epsilon,
            np.append(np.ones(len(points), bool), finite),
        )

    def solve(
        self, cuts: Cuts, last: MasterResult | None = None, time_limit: float | None = None
    ) -> MasterResult:
        solver, started = solver_for(self.profile), time.perf_counter()

        def run(program: Program) -> ConicResult:
            left = time_limit and max(time_limit - (time.perf_counter() - started), 1e-3)
            try:
                return solver.solve_program(program, self.profile.options, self.tee, left)
            except SolverError as obstacle:
                raise SolverError(f"cannot solve {self.name}: {obstacle}") from None

        if not self.own_spots:
            cuts = Cuts(cuts.points, np.ones_like(cuts.finite))
        sifting = self.sifting(
            cuts, run, quadratic=solver.keeps_curvature, general=solver.keeps_nonlinear
        )
        return self._result(sifting, cuts, sifting.solve(self._start(sifting, cuts, last)))

    def _start(self, sifting: Sifting, cuts: Cuts, last: MasterResult | None) -> WorkingSet:
        """What the last answer held, and the cuts at which it has least slack."""
        rows, problem = sifting.rows, self.problem
        base = rows.base
        weights: Any = np.ones(problem.size, bool)
        offered = sifting.offered.copy()
        if rows.matrix.nnz < SMALL or not (self.reduce and self.constraints):
            return WorkingSet(offered, weights)
        x = np.zeros(rows.width)
        if last:
            before = last.state[1].x[: len(base.cost)]
            x[: len(before)] = before
        if not (base.integer or base.verbatim or base.nonlinear_cost is not None):
            paying = problem.finite.a.any(axis=0)
            weights = abs(x[: problem.size]) > HELD if last else paying
            weights = weights | problem.always_offered | (rows.weight_of[: problem.size] < 0)
        if not last:
            offered[: len(cuts.points)] = np.arange(len(cuts.points)) % 4 == 0
            return WorkingSet(offered, weights)
        slack = sifting.slack(x)
        return WorkingSet(offered & (slack < THOROUGH.nearly_tight * self.epsilon), weights)

    def polished(self, solved: MasterResult) -> MasterResult:
        """Solved again without the weights that are only dust, if that costs next to nothing."""
        (sifting, solution), best, problem = solved.state, solved, self.problem
        base, zero = sifting.rows.base, np.zeros(problem.size, bool)
        for _ in range(0 if base.verbatim or base.nonlinear_cost is not None else 3):
            small = abs(best.weights) < DUST * np.minimum(problem.magnitude, 1)
            if not best.weights[small].any():
                break
            zero |= small & (problem.lower <= 0) & (problem.upper >= 0)
            again = sifting.solve(solution.working, zero)
            if not again.value - solution.value <= 0.95 * self.epsilon:
                break
            decision = self._tidy(sifting.rows, again.x)
            best = replace(solved, decision=decision, cost=float(problem.oriented(again.value)))
        return best

    def _result(self, sifting: Sifting, cuts: Cuts, solution: Solution) -> MasterResult:
        answer, rows, size = solution.answer, sifting.rows, self.problem.size
        if not answer.status.has_solution:
            return MasterResult(answer.status, answer.message, cuts)
        about = rows.about
        duals = np.full(len(about), np.nan) if solution.duals is None else solution.duals
        duals = abs(duals * rows.base.unit / about["unit"])

        def multipliers(name: str, label: str, count: int) -> Array:
            found, at = np.full(count, np.nan), rows.named(name) & (about[label] >= 0)
            found[about[label][at]] = duals[at]
            return found

        at = np.flatnonzero(rows.named("weight"))
        bounds = np.bincount(rows.matrix[at].indices, duals[at], size)[:size]
        return MasterResult(
            answer.status,
            answer.message,
            cuts,
            decision=self._tidy(rows, solution.x),
            cost=float(self.problem.oriented(solution.value)),
            gap=solution.gap,
            multipliers=multipliers("at_hit", "scenario", len(cuts.points)),
            finite_multipliers=multipliers("at_maturity", "spot", len(cuts.finite)),
            bound_multipliers=bounds,
            state=(sifting, solution),
            given=solution.given,
        )

    def _tidy(self, rows: Rows, x: Array) -> Decision:
        """Clear an interior point's dust. The search then checks the tidied weights."""
        problem = self.problem
        solved = x[: problem.size] * rows.base.column_unit[: problem.size]
        whole = np.round(solved) + 0.0
        near = abs(solved - whole) < 2e-8 * np.minimum(problem.magnitude, 1)
        tidy = np.where(near, whole, solved)
        allowed = np.minimum(problem.finite_slack(solved), 0) - 5e-8 * problem.scale
        return self.decision(
            rows, x, tidy if (problem.finite_slack(tidy) >= allowed).all() else solved
        )
