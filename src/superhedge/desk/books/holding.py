"""What a desk holds for a book: whole contracts in each sub-portfolio, ordered net."""

import math
from dataclasses import replace

import numpy as np

from superhedge.analysis.book_portfolio import BookPortfolio, load_book_portfolio, of_position
from superhedge.analysis.portfolio import HedgeLike
from superhedge.arrays import Array, Mask
from superhedge.cases.case import Case
from superhedge.desk.books.legs import BookLegs
from superhedge.desk.desk import DRAFTS, GAP, Desk, Holding, with_shipped_master
from superhedge.desk.house_rules import why_forbidden, why_short
from superhedge.desk.legs import Rules
from superhedge.desk.pace import Pace
from superhedge.errors import InputError, SolverError
from superhedge.exchange.master.master import DUST
from superhedge.hedging.book.model_free import model_free_weights
from superhedge.hedging.book.setting import BookSetting
from superhedge.solving.result import Result
from superhedge.solving.solver import Solver

PETTY = 1e-3  # of spot, per unit of the book's size; a smaller bond is not worth an order


def book_holding(case: Case, hedge: HedgeLike, certify: bool, pace: Pace) -> Holding:
    """As `holding` is for one deal. Its `weights` are net, and its `book` has the sales."""
    if isinstance(hedge, Result) and hedge.status not in DRAFTS:
        raise InputError(f"there is no hedge to trade: {hedge.status}: {hedge.message}")
    given = load_book_portfolio(case, hedge)
    desk = _BookDesk(case, given.setting, certify or case.tables.solve.certify, pace)
    found = desk.unchanged() if isinstance(hedge, Result) else None
    source = given.weights * given.setting.size
    return replace(found or desk.hold(given, hedge), source=source, model_free_cost=desk.bound)


class _BookDesk(Desk):
    def __init__(self, case: Case, setting: BookSetting, certify: bool, pace: Pace) -> None:
        super().__init__(case, setting.net, certify, pace)
        self.book, self.rows, self.spot = setting, setting.instruments, setting.market.spot
        self.model_free = model_free_weights(setting) if setting.listed.quoted else None
        self.bound = None if self.model_free is None else self.setting.cost(self.model_free)

    def unchanged(self) -> Holding | None:
        """The position as it is, if that covers the book as it is now."""
        if not self.case.position or not self.setting.held.any():
            return None
        try:
            held = of_position(self.case, self.book, self.case.position)
        except InputError:  # It has a barrier that this book has not.
            return None
        gross = abs(self.setting.held[~self.setting.instruments.is_cash]).sum()
        if _is_clearly_short(held) or gross > (self.setting.max_gross or np.inf) + DUST:
            return None
        self.pace.tell("checking the position as it is")
        if why_forbidden(self.case, held):
            return None
        check = self.check(held)
        if not check.holds or check.certified is False:
            return None
        return Holding(
            self.setting, self.setting.held, False, check, 0.0, None, None, [], book=held
        )

    def hold(self, given: BookPortfolio, hedge: HedgeLike) -> Holding:
        self.is_late = isinstance(hedge, Result) and hedge.status == "time_limit"
        is_optimal, exact = not self.is_late, given.weights
        self.warnings += given.warnings
        self.require_a_contract(exact[~self.rows.is_cash])
        self.pace.tell("choosing the legs, in whole contracts")
        ours = self._chosen(exact, hedge) if isinstance(hedge, Result) else self._near(exact)
        found, side = [ours], self.setting.side
        if self.bound is not None and not (ours and side * (ours.cost - self.bound) <= 0):
            found.append(self._whole_model_free())
        if not any(found):
            raise self.nothing_found()
        best = min(filter(None, found), key=lambda one: side * one.cost)
        self.warnings += [f"the Heston hedge is not ordered: {x}" for x in self.refusals]
        self.warnings += self.on_lateness()
        if best is not ours:
            self.warnings.append(
                "the model-free hedge wins and is ordered. No option is sold at a hit"
            )
        unrounded = self.book.cost(exact) if is_optimal else None
        return replace(best, unrounded_cost=self.bound if best is not ours else unrounded)

    def _chosen(self, exact: Array, result: Result) -> Holding | None:
        """The best of its own legs. The rest may hold each of those too, so that they can net."""
        wanted = np.where(self.rows.is_cash, abs(exact) > PETTY * self.spot, exact != 0)
        wanted |= self._last_bonds() | (self.rows.held != 0)
        wanted[self.book.contract[wanted]] = True
        rules = self._rules(exact, self.trade.min_saving)
        try:
            work = Solver(self.case, result.columns["cuts"], held=wanted, setting=self.book)
            if (found := self._exchange(work, wanted, rules)) is not None:
                return self._checked(found, work.master.is_standard)
            cause = "leaves no such orders"
        except SolverError as obstacle:
            cause = f"cannot choose the orders ({obstacle})"
        if self.is_late:
            return None
        if near := self._near(exact):
            self.warnings.append(self.on_rounding_only(cause))
        return near

    def _last_bonds(self) -> Mask:
        """Those of the deals' maturities, which can cover any shortfall of theirs."""
        return self.rows.is_cash & np.isin(self.rows.maturity, self.book.book.maturities)

    def _near(self, exact: Array) -> Holding | None:
        """Each position moves up or down to a whole contract. The case's master is the judge."""
        lot, rows, side = max(self.lot or 0, DUST), self.rows, self.setting.side
        lots = (exact - rows.held) / lot
        lower, upper = (
            rows.held + np.floor(lots + 1e-6) * lot,
            rows.held + np.ceil(lots - 1e-6) * lot,
        )
        cash = np.sort([exact, np.full(len(exact), side * np.inf)], axis=0)
        lower, upper = np.where(rows.is_cash, cash, [lower, upper])
        wanted = (exact != 0) | (rows.held != 0) | rows.is_cash
        case = with_shipped_master(self.case)
        work = Solver(case, held=wanted, setting=self.book, bounds=(lower, upper))
        found = self._exchange(work, wanted, self._rules(exact, 0.0))
        return None if found is None else self._checked(found, False)

    def _whole_model_free(self) -> Holding | None:
        """The rest holds it all, and the sub-portfolios only cash for their rebates.

        It is the last resort, so the time limit does not stop it.
        """
        assert self.model_free is not None
        self.pace.tell("putting the model-free hedge into whole contracts")
        wanted = self.rows.is_cash | (self.rows.held != 0)
        wanted[: len(self.model_free)] |= self.model_free != 0
        setting = replace(self.book, net=replace(self.setting, misfit_credit=True))
        work = Solver(with_shipped_master(self.case), held=wanted, setting=setting)
        exact = np.pad(self.model_free, (0, len(wanted) - len(self.model_free)))
        found = self._exchange(work, wanted, self._rules(exact, 0.0), Pace())
        return None if found is None else self._checked(found, False)

    def _rules(self, weights: Array, saving: float) -> Rules:
        """A leg's saving is a share of what a sub-portfolio costs, on average."""
        names, places = np.unique(self.book.sold_at, return_inverse=True)
        usual = abs(np.bincount(places, self.book.costs(weights))).sum() / len(names)
        return self.rules(usual, saving, GAP * math.sqrt(len(names)))

    def _exchange(
        self, work: Solver, wanted: Mask, rules: Rules, pace: Pace | None = None
    ) -> Array | None:
        pace = pace or self.pace
        found = self.exchange(BookLegs(work.master, self.book, wanted, rules, pace), work, pace)
        if found is None:
            return None
        change = found - self.rows.held
        whole = np.round(change / self.lot) * self.lot if self.lot else change
        cents = [self.in_cents(face) for face in change.tolist()]
        change = np.where(self.rows.is_cash, cents, whole)
        # Cents that come only from rounding each sub-portfolio's cash are not worth an order.
        net, tolerance = self.book.netted(change), self.case.tables.solve.tolerance
        dust = min(0.01 * (len(self.book.subs) + 1) / self.book.size, 0.02 * tolerance * self.spot)
        change[: len(net)] -= net * (self.book.listed.is_cash & (abs(net) <= dust))
        weights = self.rows.held + change
        return weights * (abs(weights) > 1e-12) + 0.0

    def orders_of(self, weights: Array) -> tuple[int, float]:
        net = self.book.netted(weights)
        traded = abs(net - self.setting.held) > DUST
        return int(traded[~self.book.listed.is_cash].sum()), self.book.size * self.setting.cost(net)

    def _checked(self, weights: Array, standard: bool) -> Holding | None:
        """A second search has the last word, and bonds cover whatever it finds."""
        self.pace.tell("certifying the orders" if self.certify else "checking the orders")
        portfolio, size = BookPortfolio(self.book, weights, []), self.book.size
        if cause := why_forbidden(self.case, portfolio):
            return self.refused(cause)
        check = self.check(portfolio, standard)
        if cause := why_short(self.case, check):
            return self.refused(cause)
        if check.cash is None or check.status == "unsettled":
            raise self.no_cash_will_do()
        cover = np.zeros(len(weights))
        if not check.holds:
            least = check.worst_slack if check.slack_bound is None else check.slack_bound
            cover = np.array([self.in_cents(x) for x in self.book.cover(least / size).tolist()])
            if not cover.any():
                return self.refused("needs cash; set hedge.cash = true")
            portfolio = replace(portfolio, weights=weights + cover)
            if cause := why_forbidden(self.case, portfolio):
                return self.refused(f"needs more cash, and then {cause}")
        net = self.book.netted(portfolio.weights)
        net = np.where(abs(net - self.setting.held) < 1e-11, self.setting.held, net)
        total = float(cover.sum())
        return Holding(
            self.setting, net, False, check, total, None, None, self.warnings, book=portfolio
        )


def _is_clearly_short(portfolio: BookPortfolio) -> bool:
    """At an expiry, by more than any tolerance. This spares a search that is bound to fail."""
    setting = portfolio.setting
    rows = setting.at_expiries()
    slack = setting.side * (rows.a @ portfolio.weights - rows.b)
    return bool(slack.min(initial=0) < -0.01 * setting.market.spot)
