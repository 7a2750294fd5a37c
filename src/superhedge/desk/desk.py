"""What the orders for one deal and those for a book share: rules, checks and the result."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from superhedge.analysis import verification
from superhedge.analysis.book_portfolio import BookPortfolio
from superhedge.analysis.portfolio import Portfolio, as_frame
from superhedge.analysis.verification import Verification
from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.desk.legs import FewLegs, Rules
from superhedge.desk.pace import LAST_ROUND, OutOfTimeError, Pace
from superhedge.errors import InputError
from superhedge.exchange import front
from superhedge.exchange.limits import Limits
from superhedge.exchange.loop import Round
from superhedge.exchange.master.master import DUST
from superhedge.files.code import model_code
from superhedge.hedging.setting import Setting
from superhedge.modeling.model_file import ModelFile
from superhedge.solving.solver import Solver

LIMITS = ("max_gross", "max_share")
DRAFTS = ("optimal", "time_limit")  # The choice of legs goes on from the cuts of such a solve.
GAP = 5e-4  # of the cost: how near to the best whole contracts is near enough


@dataclass(frozen=True)
class Holding:
    """`weights` are for one barrier option and follow `setting.instruments`, which has cash.

    `check` is the verification before `cover`, the face amount of cash that it asked for.
    `source` are the weights that it was made from. For a `book`, they are net and per unit of its
    size, but the check is of the whole.
    """

    setting: Setting
    weights: Array
    model_free: bool
    check: Verification
    cover: float
    unrounded_cost: float | None
    model_free_cost: float | None
    warnings: list[str]
    source: Array | None = None
    book: BookPortfolio | None = None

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
        if self.book and self.cover:  # Every sale and every expiry got the whole shortfall.
            return None if bound is None else 0.0
        return None if bound is None else bound + least * abs(self.cover)

    @property
    def legs(self) -> int:
        """Those that are traded."""
        return int((self.weights != self.setting.held)[~self.setting.instruments.is_cash].sum())


def contract_size(case: Case) -> float:
    if isinstance(size := case.tables.trade.multiplier, str):
        cause = (
            "neither the quotes nor their symbols say how many units of the underlying one "
            "contract is; set it, or pass --multiplier"
        )
        raise case.origin.error("trade.multiplier", cause)
    return size


class Desk:
    """`refusals` say why portfolios that passed every check are not ordered."""

    def __init__(self, case: Case, setting: Setting, certify: bool, pace: Pace) -> None:
        self.case, self.setting, self.certify, self.pace = case, setting, certify, pace
        self.trade = case.tables.trade
        self.units = self.trade.size(setting.market.spot)
        self.lot = self.units and contract_size(case) / self.units
        self.is_late = False
        self.warnings: list[str] = []
        self.refusals: list[str] = []

    def orders_of(self, weights: Array) -> tuple[int, float]:
        """The legs that a master's weights would trade, and their cost."""
        raise NotImplementedError

    def require_a_contract(self, options: Array) -> None:
        if self.lot and self.units and 0 < abs(options).max(initial=0) < self.lot / 2:
            cause = f"are too few for one contract of {self.lot * self.units:g} units"
            raise self.case.origin.error("trade", f"{self.units:.6g} options {cause}")

    def rules(self, cost: float, saving: float, gap: float) -> Rules:
        """`saving` and `gap` are shares of that cost."""
        size = max(abs(cost), 1e-4 * self.setting.market.spot)
        # Contracts as small as a solver's noise, such as one euro of millions, are just rounded.
        lot = self.lot if self.lot and self.lot > DUST else None
        return Rules(lot, self.trade.max_legs, saving * size, gap * size)

    def exchange(self, master: FewLegs, work: Solver, pace: Pace) -> Array | None:
        limits = Limits(60, pace.left(LAST_ROUND))
        try:
            ending = front.solve(master, work.search, work.cuts, limits, on_round=self._tell_of)
        except OutOfTimeError:
            self.is_late = True
            return None
        self.is_late |= ending.status == "time_limit"
        if ending.status == "infeasible" or not ending.rounds:
            return None
        return ending.rounds[-1].solved.weights

    def _tell_of(self, last: Round) -> None:
        legs, cost = self.orders_of(last.solved.weights)
        slack = last.found.worst.slack * (self.case.book.size if self.case.book else 1)
        self.pace.tell(f"  {legs} legs cost {cost:.6g}, with a worst slack of {slack:.3g}", 2.0)

    def in_cents(self, face: float) -> float:
        """Rounded to the safe side, but not for the sake of a solver's noise."""
        side, noise = self.setting.side, 1e-8 * self.setting.market.spot
        if abs(face) <= noise or not self.units:
            return face * (abs(face) > noise)
        return side * math.ceil(side * face * self.units * 100 - 1e-6) / 100 / self.units

    def check(self, portfolio: Portfolio | BookPortfolio, standard: bool = False) -> Verification:
        seconds = self.pace.for_a_certificate(self.case.tables.solve.certify_seconds)
        case, effort = self.case.with_solve(certify_seconds=seconds), 1 if self.certify else 2
        return verification.check(case, portfolio, effort, 0, self.certify, standard)

    def refused(self, cause: str) -> Holding | None:
        self.refusals.append(f"in whole contracts, the portfolio {cause}")
        return None

    def on_lateness(self) -> list[str]:
        if not self.is_late:
            return []
        return [
            "the search stopped at the time limit, and these are the best orders that were "
            "verified by then. Raise solve.time_limit to look for cheaper ones"
        ]

    def on_rounding_only(self, cause: str) -> str:
        return (
            f"{self.case.master.path.name} {cause}, so each position is moved to a whole contract "
            "next to it. The orders meet that model's constraints, but cheaper ones may too"
        )

    def no_cash_will_do(self) -> InputError:
        return InputError(
            "no known amount of cash makes this portfolio a hedge; run verify to see where it "
            "falls short"
        )

    def nothing_found(self) -> InputError:
        if self.refusals:
            return InputError(f"there is no hedge to trade: {self.refusals[0]}")
        if self.is_late:
            cause = "ran out before any orders were verified, and no model-free hedge serves"
            return self.case.origin.error("solve.time_limit", f"{cause}; raise it")
        most = self.trade.max_legs
        within = f" of at most {most} legs; raise it" if most else ", with any amount of cash"
        within += "".join(f", under trade.{key}" for key in LIMITS if getattr(self.trade, key))
        cause = f"no hedge in whole contracts was found{within}"
        return self.case.origin.error("trade.max_legs" if most else "trade", cause)


def with_shipped_master(case: Case) -> Case:
    violation = ModelFile(case.violation)
    kept = {k: x for k, x in case.tables.parameters.items() if violation.takes(k)}
    tables = case.tables.model_copy(update={"parameters": kept})
    return replace(case, tables=tables, master=model_code("master", "socp", Path()))
