"""The portfolio that a desk holds: few legs, whole contracts, and never dearer than model-free."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.analysis.portfolio import HedgeLike, as_frame, load_portfolio
from superhedge.analysis.verification import Verification, verify
from superhedge.arrays import Array, Mask
from superhedge.cases.case import Case
from superhedge.desk.legs import FewLegs, Rules, by_strike
from superhedge.errors import InputError, SolverError
from superhedge.exchange.limits import Limits
from superhedge.exchange.loop import exchange
from superhedge.exchange.master import DUST, Master
from superhedge.exchange.problem import Cuts
from superhedge.files.code import model_code
from superhedge.hedging.model_free import model_free_problem, model_free_weights
from superhedge.hedging.setting import Setting
from superhedge.modeling.model_file import ModelFile
from superhedge.pricing.heston import COORDINATES
from superhedge.solving.result import Columns, Result
from superhedge.solving.solver import Solver

GAP = 5e-4  # of the cost: how near to the best whole contracts is near enough


@dataclass(frozen=True)
class Holding:
    """`weights` are for one barrier option and follow `setting.instruments`, with cash last.

    `check` is the verification before `cover`, the face amount of cash that it asked for.
    """

    setting: Setting
    weights: Array
    model_free: bool
    check: Verification
    cover: float
    unrounded_cost: float | None
    model_free_cost: float | None
    warnings: list[str]

    @property
    def hedge(self) -> pd.DataFrame:
        """The positions."""
        frame = as_frame(self.setting, self.weights, self.model_free)
        return frame.assign(symbol=self.setting.instruments.symbol)[self.weights != 0]

    @property
    def cost(self) -> float:
        return self.setting.cost(self.weights)

    @property
    def slack_bound(self) -> float | None:
        """With the cover."""
        least, _ = self.setting.carry.discounts_to(self.setting.option.maturity)
        bound = self.check.slack_bound
        return None if bound is None else bound + least * abs(self.cover)

    @property
    def legs(self) -> int:
        return int(np.count_nonzero(self.weights[:-1]))


def can_hold(result: Result) -> bool:
    """Where no Heston hedge exists, the model-free one still may."""
    model_free = result.model_free_cost is not None
    return result.status == "optimal" or (result.status == "infeasible" and model_free)


def holding(case: Case, hedge: HedgeLike, certify: bool = False) -> Holding:
    """From a solve's result, choose the legs anew. Any other portfolio keeps its shape."""
    if isinstance(hedge, Result) and not can_hold(hedge):
        raise InputError(f"there is no hedge to trade: {hedge.status}: {hedge.message}")
    return _Desk(case, certify or case.tables.solve.certify).hold(hedge)


class _Desk:
    def __init__(self, case: Case, certify: bool) -> None:
        self.certify = certify
        if case.has_shipped("master"):  # the LMI says the same, but its many small solves are slow
            case = replace(case, master=model_code("master", "socp", Path()))
        self.case, self.setting, self.trade = case, case.setting().with_cash(), case.tables.trade
        self.units = self.trade.size(self.setting.market.spot)
        self.lot = self.units and self.trade.multiplier / self.units
        self.warnings: list[str] = []
        quoted = self.setting.instruments.quoted
        self.model_free = model_free_weights(case.setting()) if quoted else None

    def hold(self, hedge: HedgeLike) -> Holding:
        setting, exact, ours = self.setting, None, None
        if not isinstance(hedge, Result) or hedge.status == "optimal":
            given = load_portfolio(self.case, hedge)
            self.warnings += given.warnings
            exact = self._padded(given.weights)
            self._require_a_contract(exact)
            weights = self._chosen(exact, hedge) if isinstance(hedge, Result) else self._near(exact)
            ours = None if weights is None else self._checked(weights, model_free=False)
        bound = None if self.model_free is None else setting.cost(self._padded(self.model_free))
        found = [ours] if ours else []
        if bound is not None and not (ours and setting.side * (ours.cost - bound) <= 0):
            weights = self._whole_model_free()
            found += [] if weights is None else [self._checked(weights, model_free=True)]
        if not found:
            most = self.trade.max_legs
            within = f" of at most {most} legs; raise it" if most else ", with any amount of cash"
            cause = f"no hedge in whole contracts was found{within}"
            raise self.case.origin.error("trade.max_legs" if most else "trade", cause)
        best = min(found, key=lambda one: self._paid(one.cost))
        if best.model_free:
            rival = f"{ours.cost:.6g} for the Heston hedge" if ours else "no Heston hedge"
            self.warnings.append(
                f"the model-free hedge wins and is ordered: {best.cost:.6g} per option, against "
                f"{rival}. Hold it to maturity; it needs no unwinding at a hit"
            )
        elif bound is not None and setting.side * (best.cost - bound) > GAP * abs(bound):
            name = self.case.master.path.name
            limits = ["in whole contracts"] * bool(self.lot)
            limits += ["within trade.max_legs"] * bool(self.trade.max_legs)
            limits += [f"under {name}"] * (not self.case.has_shipped("master"))
            self.warnings.append(
                f"the model-free hedge, at {bound:.6g} per option, beats these orders, but no "
                f"better form of it was found {' and '.join(limits)}"
            )
        unrounded = None if exact is None else setting.cost(exact)
        if best.model_free and bound is not None:
            unrounded = bound if unrounded is None else min(unrounded, bound, key=self._paid)
        return replace(best, unrounded_cost=unrounded, model_free_cost=bound)

    def _paid(self, cost: float) -> float:
        return self.setting.side * cost

    def _padded(self, weights: Array) -> Array:
        return np.append(weights, np.zeros(len(self.setting.instruments) - len(weights)))

    def _require_a_contract(self, exact: Array) -> None:
        if self.lot and 0 < abs(exact[:-1]).max() < self.lot / 2:
            cause = f"are too few for one contract of {self.trade.multiplier:g} units"
            raise self.case.origin.error("trade", f"{self.units:.6g} options {cause}")

    def _chosen(self, exact: Array, result: Result) -> Array | None:
        """The best few of the legs of both hedges, and of the strikes beside them."""
        wanted = exact != 0
        if self.model_free is not None:
            wanted |= self._padded(self.model_free) != 0
        order = by_strike(self.setting.instruments)
        wanted[order] = np.convolve(wanted[order], np.ones(3))[1:-1] > 0
        rules = self._rules(exact, self.trade.min_saving, GAP)
        name, cause = self.case.master.path.name, "leaves no such orders"
        try:
            found = self._exchange(self._with_deposit(), wanted, rules, result.columns["cuts"])
        except SolverError as obstacle:
            found, cause = None, f"cannot choose the orders ({obstacle})"
        if found is not None or self.case.has_shipped("master"):
            return found
        self.warnings.append(
            f"{name} {cause}, so each position is moved to a whole contract next to it, "
            "which may break that model's own constraints"
        )
        return self._near(exact)

    def _near(self, exact: Array) -> Array | None:
        """The cheapest way to move each position up or down to a whole contract."""
        held, lot, side = self.setting.instruments, self.lot or DUST, self.setting.side
        exact = np.append(exact[:-1] * (abs(exact[:-1]) >= DUST), exact[-1])
        lower, upper = np.floor(exact / lot + 1e-9) * lot, np.ceil(exact / lot - 1e-9) * lot
        if np.count_nonzero(exact[:-1]) > (self.trade.max_legs or math.inf):
            lower, upper = np.minimum(held.lower, lower), np.maximum(held.upper, upper)
        lower, upper = np.where(exact != 0, [lower, upper], 0.0)
        lower[-1], upper[-1] = sorted([exact[-1], side * np.inf])
        violation = ModelFile(self.case.violation)
        kept = {k: x for k, x in self.case.tables.parameters.items() if violation.takes(k)}
        plain = replace(
            self.case,
            tables=self.case.tables.model_copy(update={"parameters": kept}),
            instruments=replace(held, lower=lower, upper=upper),
            master=model_code("master", "socp", Path()),
        )
        return self._exchange(plain, exact != 0, self._rules(exact, 0.0, GAP), None)

    def _whole_model_free(self) -> Array | None:
        assert self.model_free is not None
        last = self.setting.instruments.maturity == self.setting.option.maturity
        case, rows = _narrowed(self._with_deposit(), last)
        problem = model_free_problem(case.setting())
        master = Master(problem, ModelFile(case.master), case.profile)
        rules = self._rules(self._padded(self.model_free), 0.0, 1e-6)
        cuts = Cuts(np.empty((0, len(COORDINATES))), problem.finite.initial)
        try:
            solved = (legs := FewLegs(master, case.setting().instruments, rules)).solve(cuts)
            solved = legs.polished(solved, 0.0) if solved.status.has_solution else solved
        except SolverError:  # a master that is not conic, or has integers
            return None
        return (
            self._spread(solved.weights, rows)
            if solved.status.has_solution and not legs.failed
            else None
        )

    def _with_deposit(self) -> Case:
        """Orders may always add cash. An edited master sees only what it was written for."""
        case, held = self.case, self.setting.instruments
        assert case.instruments is not None
        if len(case.instruments) == len(held) or not case.has_shipped("master"):
            return case
        low, high = sorted([0.0, self.setting.side * np.inf])
        lower, upper = np.append(held.lower[:-1], low), np.append(held.upper[:-1], high)
        return replace(case, instruments=replace(held, lower=lower, upper=upper))

    def _rules(self, weights: Array, saving: float, gap: float) -> Rules:
        size = max(abs(self.setting.cost(weights)), 1e-4 * self.setting.market.spot)
        return Rules(self.lot, self.trade.max_legs, saving * size, gap * size)

    def _exchange(
        self, case: Case, wanted: Mask, rules: Rules, cuts: Columns | None
    ) -> Array | None:
        case, rows = _narrowed(case, wanted)
        work = Solver(case, cuts)
        master = FewLegs(work.master, work.setting.instruments, rules)
        ending = exchange(master, work.search, work.cuts, Limits(60))
        if ending.status == "infeasible" or not ending.rounds or master.failed:
            return None
        return self._spread(ending.rounds[-1].solved.weights, rows)

    def _spread(self, weights: Array, rows: Array) -> Array:
        full = np.zeros(len(self.setting.instruments))
        full[rows] = weights
        if self.lot:
            full[:-1] = np.round(full[:-1] / self.lot) * self.lot + 0.0
        full[-1] = self._in_cents(full[-1])
        return full

    def _in_cents(self, face: float) -> float:
        """Rounded to the safe side, but not for the sake of a solver's noise."""
        side, noise = self.setting.side, 1e-8 * self.setting.market.spot
        if abs(face) <= noise or not self.units:
            return face * (abs(face) > noise)
        return side * math.ceil(side * face * self.units * 100 - 1e-6) / 100 / self.units

    def _checked(self, weights: Array, model_free: bool) -> Holding:
        """A second search has the last word, and cash covers whatever it finds."""
        case, rows = _narrowed(self.case, weights != 0)
        frame = as_frame(self.setting, weights, model_free)
        frame = frame.iloc[np.union1d(rows, [len(weights) - 1])]
        check = verify(case, frame, certify=self.certify, effort=1 if self.certify else 2)
        if check.cash is None or check.status == "unsettled":
            raise InputError("no known amount of cash makes this portfolio a hedge; run verify")
        least = check.worst_slack if check.slack_bound is None else check.slack_bound
        cover = 0.0 if check.holds else self._in_cents(self.setting.cash_to_cover(least))
        weights = np.append(weights[:-1], weights[-1] + cover)
        return Holding(self.setting, weights, model_free, check, cover, None, None, self.warnings)


def _narrowed(case: Case, wanted: Mask) -> tuple[Case, Array]:
    """For speed, the case with only these options, unless a user's code may count on all."""
    held = case.instruments
    assert held is not None
    if case.runs_user_code or not wanted[: len(held)][held.is_option].any():
        return case, np.arange(len(held))
    keep = wanted[: len(held)] | ~held.is_option
    factor = None if case.error_factor is None else case.error_factor[keep[held.is_option]]
    return replace(case, instruments=held[keep], error_factor=factor), np.flatnonzero(keep)
