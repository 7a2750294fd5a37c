"""The portfolio that a desk holds: few legs, whole contracts, and never dearer than model-free."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from superhedge.analysis.portfolio import HedgeLike, Portfolio, as_frame, load_portfolio
from superhedge.arrays import Array, Mask
from superhedge.cases.case import Case
from superhedge.desk.desk import DRAFTS, GAP, Desk, Holding, with_shipped_master
from superhedge.desk.house_rules import why_forbidden, why_short
from superhedge.desk.legs import FewLegs, Rules, by_strike
from superhedge.desk.pace import Pace
from superhedge.errors import InputError, SolverError
from superhedge.exchange.master.master import DUST, Master
from superhedge.exchange.problem.problem import Cuts
from superhedge.hedging.model_free import model_free_problem, model_free_weights
from superhedge.hedging.outcomes.mispricing import below_zero
from superhedge.hedging.setting import Setting
from superhedge.hedging.settlements import owed_without_a_hit
from superhedge.solving.result import Columns, Result
from superhedge.solving.solver import Solver

NOISE = 1e-9  # of spot, in a price


def can_hold(result: Result) -> bool:
    """Where no Heston hedge exists, or it is priced below zero, the model-free one still may."""
    is_absurd = result.status == "not_a_hedge" and (result.premium or 0) < 0
    if result.status == "infeasible" or is_absurd:
        return result.model_free_cost is not None
    return result.status in DRAFTS


def holding(
    case: Case, hedge: HedgeLike, certify: bool = False, pace: Pace | None = None
) -> Holding:
    """From a solve's result, choose the legs anew, unless the case's position still covers.

    Any other portfolio keeps its shape.
    """
    if isinstance(hedge, Result) and not can_hold(hedge):
        raise InputError(f"there is no hedge to trade: {hedge.status}: {hedge.message}")
    desk = _Desk(case, certify or case.tables.solve.certify, pace or Pace())
    return (isinstance(hedge, Result) and desk.unchanged(hedge)) or desk.hold(hedge)


class _Desk(Desk):
    def __init__(self, case: Case, certify: bool, pace: Pace) -> None:
        super().__init__(case, case.setting().with_cash(), certify, pace)
        self.options = ~self.setting.instruments.is_cash  # a forward is traded like them
        quoted = self.setting.instruments.quoted
        self.model_free = model_free_weights(case.setting()) if quoted else None
        free = self.model_free
        self.bound = None if free is None else self.setting.cost(self._padded(free))

    def unchanged(self, result: Result) -> Holding | None:
        """The position as it is, if that covers and is within the limit on its size."""
        setting, held = self.setting, self.setting.held
        if not held.any() or abs(held[self.options]).sum() > (setting.max_gross or np.inf) + DUST:
            return None
        if below_zero(setting, held, NOISE):
            return None
        terms = setting.side * held, setting.option, setting.market.date
        if owed_without_a_hit(setting.instruments, *terms) is not None:
            return None
        self.pace.tell("checking the position as it is")
        static = not held[setting.instruments.maturity != setting.option.maturity].any()
        source = np.array(result.columns["hedge"]["weight"])
        for model_free in [True] * static + [False]:
            portfolio = self._portfolio(held, model_free)
            if why_forbidden(self.case, portfolio):
                continue
            check = self.check(portfolio)
            if check.holds and check.certified is not False:
                return Holding(setting, held, model_free, check, 0.0, None, self.bound, [], source)
        return None

    def hold(self, hedge: HedgeLike) -> Holding:
        setting, exact, ours = self.setting, None, None
        status = hedge.status if isinstance(hedge, Result) else "optimal"
        self.is_late = status == "time_limit"
        if status in DRAFTS:
            given = load_portfolio(self.case, hedge)
            self.warnings += given.warnings
            exact = self._padded(given.weights)
            self.require_a_contract(exact[self.options])
            self.pace.tell("choosing the legs, in whole contracts")
            ours = self._chosen(exact, hedge) if isinstance(hedge, Result) else self._near(exact)
        elif isinstance(hedge, Result) and status == "not_a_hedge":
            self.refusals.append(hedge.message)
        ours = self._credible(ours)
        bound, found = self.bound, [ours]
        if bound is not None and not (ours and setting.side * (ours.cost - bound) <= 0):
            found.append(self._credible(self._whole_model_free()))
        if not any(found):
            raise self.nothing_found()
        best = min(filter(None, found), key=lambda one: self._paid(one.cost))
        self.warnings += [f"the Heston hedge is not ordered: {x}" for x in self.refusals]
        self.warnings += self.on_lateness()
        if best.model_free and setting.has_scenarios:
            rival = f"{ours.cost:.6g} for the Heston hedge" if ours else "no Heston hedge"
            self.warnings.append(
                f"the model-free hedge wins and is ordered: {best.cost:.6g} per option, against "
                f"{rival}. Hold it to maturity; it needs no unwinding at a hit"
            )
        elif (
            bound is not None
            and setting.has_scenarios
            and setting.side * (best.cost - bound) > GAP * abs(bound)
        ):
            name = self.case.master.path.name
            limits = ["in whole contracts"] * bool(self.lot)
            limits += ["within trade.max_legs"] * bool(self.trade.max_legs)
            limits += ["within trade.max_gross"] * bool(self.trade.max_gross)
            limits += [f"under {name}"]
            self.warnings.append(
                f"the model-free hedge, at {bound:.6g} per option, beats these orders, but no "
                f"version of it that beats them was found {', '.join(limits)}"
            )
        is_known = exact is not None and status == "optimal" and not self.refusals
        unrounded = setting.cost(exact) if is_known and exact is not None else None
        if best.model_free and bound is not None:
            unrounded = bound if unrounded is None else min(unrounded, bound, key=self._paid)
        source = np.array(hedge.columns["hedge"]["weight"]) if isinstance(hedge, Result) else exact
        return replace(best, unrounded_cost=unrounded, model_free_cost=bound, source=source)

    def _credible(self, one: Holding | None) -> Holding | None:
        if one and (absurd := below_zero(self.setting, one.weights, NOISE)):
            self.refusals.append(absurd)
            return None
        return one

    def _paid(self, cost: float) -> float:
        return self.setting.side * cost

    def _padded(self, weights: Array) -> Array:
        return np.append(weights, np.zeros(len(self.setting.instruments) - len(weights)))

    def _chosen(self, exact: Array, result: Result) -> Holding | None:
        """The best few of the legs of both hedges, and of the strikes beside them."""
        wanted = (exact != 0) | (self.setting.held != 0)
        if self.model_free is not None:
            wanted |= self._padded(self.model_free) != 0
        order = by_strike(self.setting.instruments)
        wanted[order] = np.convolve(wanted[order], np.ones(3))[1:-1] > 0
        rules = self._rules(exact, self.trade.min_saving, GAP)
        cuts = result.columns["cuts"]
        try:
            found = self._exchange(work := self._with_deposit(wanted, cuts), wanted, rules)
            if found is not None:
                return self._checked(found, False, work.master.is_standard)
            cause = "leaves no such orders"
        except SolverError as obstacle:
            cause = f"cannot choose the orders ({obstacle})"
        if self.is_late:
            return None
        if near := self._near(exact, by_its_master=False):
            self.warnings.append(self.on_rounding_only(cause))
        return near

    def _near(self, exact: Array, by_its_master: bool = True) -> Holding | None:
        """The cheapest way to move each position up or down to a whole contract.

        Where the case's master finds none, the shipped one proposes orders for it to judge.
        """
        held, lot, side = self.setting.instruments, max(self.lot or 0, DUST), self.setting.side
        exact = np.where((abs(exact - held.held) >= DUST) | ~self.options, exact, held.held)
        wanted = (exact != 0) | (held.held != 0)
        lower, upper = np.floor(exact / lot + 1e-9) * lot, np.ceil(exact / lot - 1e-9) * lot
        if (exact != held.held)[self.options].sum() > (self.trade.max_legs or math.inf):
            lower, upper = np.minimum(held.lower, lower), np.maximum(held.upper, upper)
        # Rounding crosses no bound that the portfolio keeps.
        lower = np.where(exact >= held.lower - DUST, np.maximum(lower, held.lower), lower)
        upper = np.where(exact <= held.upper + DUST, np.minimum(upper, held.upper), upper)
        cash = np.sort([exact, np.full(len(exact), side * np.inf)], axis=0)
        lower, upper = np.where(self.options, np.where(wanted, [lower, upper], 0.0), cash)
        bounded = replace(self.case, instruments=replace(held, lower=lower, upper=upper))
        rules, found = self._rules(exact, 0.0, GAP), None
        if by_its_master and not self.case.has_shipped("master"):
            with contextlib.suppress(InputError, SolverError):  # It may have no data for cash.
                found = self._exchange(Solver(bounded, held=wanted), wanted, rules)
        if found is None:
            found = self._exchange(Solver(with_shipped_master(bounded), held=wanted), wanted, rules)
        return None if found is None else self._checked(found, False)

    def _whole_model_free(self) -> Holding | None:
        """It is the last resort, so the time limit does not stop it."""
        assert self.model_free is not None
        self.pace.tell("putting the model-free hedge into whole contracts")
        work = self._with_deposit(self.options, None)
        setting, file = work.setting, work.master.file
        assert isinstance(setting, Setting)
        problem, listed = model_free_problem(setting), setting.instruments
        rules = self._rules(self._padded(self.model_free), 0.0, 1e-6)
        cuts = Cuts(np.empty((0, len(problem.domain.names))), problem.finite.initial)
        try:
            master = Master(problem, file, self.case.profile, work.search.tolerance)
            allowed = (listed.maturity == setting.option.maturity) | (listed.held != 0)
            legs = FewLegs(master, listed, allowed, rules, Pace())
            solved = legs.solve(cuts)
            solved = legs.polished(solved) if solved.status.has_solution else solved
        except SolverError:  # a master that is not conic, or has integers
            return None
        if not solved.status.has_solution:
            return None
        return self._checked(self._rounded(solved.weights), True)

    def _with_deposit(self, wanted: Mask, cuts: Columns | None) -> Solver:
        """Orders may add cash, unless the master would count it in a constraint of its own."""
        case, held = self.case, self.setting.instruments
        assert case.instruments is not None
        if len(case.instruments) < len(held):
            ends = np.sort([0.0, self.setting.side * np.inf])[:, None]
            lower, upper = np.where(self.options, [held.lower, held.upper], ends)
            wider = replace(case, instruments=replace(held, lower=lower, upper=upper))
            with contextlib.suppress(InputError, SolverError):  # It may have no data for cash.
                work = Solver(wider, cuts, held=wanted)
                if not work.master.limits(~self.options):
                    return work
        return Solver(case, cuts, held=wanted[: len(case.instruments)])

    def _rules(self, weights: Array, saving: float, gap: float) -> Rules:
        return self.rules(self.setting.cost(weights), saving, gap)

    def _exchange(self, work: Solver, wanted: Mask, rules: Rules) -> Array | None:
        listed = work.setting.instruments
        master = FewLegs(work.master, listed, wanted[: len(listed)], rules, self.pace)
        found = self.exchange(master, work, self.pace)
        return None if found is None else self._rounded(found)

    def orders_of(self, weights: Array) -> tuple[int, float]:
        weights = self._padded(weights)
        return int((weights != self.setting.held)[self.options].sum()), self.setting.cost(weights)

    def _rounded(self, weights: Array) -> Array:
        change = self._padded(weights) - (held := self.setting.held)
        whole = np.round(change / self.lot) * self.lot if self.lot else change
        weights = held + np.where(self.options, whole, self.in_cents(change[~self.options].sum()))
        return weights * (abs(weights) > 1e-12) + 0.0

    def _portfolio(self, weights: Array, model_free: bool) -> Portfolio:
        frame = as_frame(self.setting, weights, model_free)[self.options | (weights != 0)]
        return load_portfolio(self.case, frame)

    def _checked(
        self, weights: Array, model_free: bool, standard: bool = False, may_deposit: bool = True
    ) -> Holding | None:
        """Every route to orders ends here. None if the case's master does not allow them.

        A second search has the last word, and cash covers whatever it finds.
        """
        self.pace.tell("certifying the orders" if self.certify else "checking the orders")
        portfolio = self._portfolio(weights, model_free)
        if cause := why_forbidden(self.case, portfolio):
            return self._refused(model_free, cause)
        check = self.check(portfolio, standard)
        if may_deposit and why_short(self.case, check):
            # Twice the shortfall, since a model's own constraint may count cash at less than par.
            deposit = self.in_cents(self.setting.cash_to_cover(2 * check.worst_slack))
            return self._checked(weights + deposit * ~self.options, model_free, may_deposit=False)
        if cause := why_short(self.case, check):
            return self._refused(model_free, cause)
        if check.cash is None or check.status == "unsettled":
            raise self.no_cash_will_do()
        least = check.worst_slack if check.slack_bound is None else check.slack_bound
        cover = 0.0 if check.holds else self.in_cents(self.setting.cash_to_cover(least))
        weights = weights + cover * ~self.options
        if cover and (cause := why_forbidden(self.case, self._portfolio(weights, model_free))):
            return self._refused(model_free, f"needs more cash, and then {cause}")
        return Holding(self.setting, weights, model_free, check, cover, None, None, self.warnings)

    def _refused(self, model_free: bool, cause: str) -> Holding | None:
        return None if model_free else self.refused(cause)
