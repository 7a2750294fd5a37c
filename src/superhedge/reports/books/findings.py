"""All that a book's report shows. Amounts are for the whole book."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from superhedge.analysis import stress
from superhedge.analysis.book_portfolio import BookPortfolio, load_book_portfolio
from superhedge.analysis.books.ladder import Rung, ladder
from superhedge.analysis.books.one_by_one import NO_TIME, Alone, Progress, one_by_one
from superhedge.analysis.fair_value import BookValue, price
from superhedge.analysis.ordered import Ordered
from superhedge.analysis.portfolio import Orders
from superhedge.analysis.robustness import robustness
from superhedge.analysis.simulation import simulate
from superhedge.arrays import Array
from superhedge.cases.case import Case
from superhedge.contracts.book import Book
from superhedge.hedging.book.setting import BookSetting
from superhedge.hedging.either import model_free_cost
from superhedge.pricing.barrier.pde import Estimate
from superhedge.reports.findings import Findings, Worst, case_and_orders
from superhedge.reports.terms import Terms
from superhedge.reports.writing.text import Row, money
from superhedge.solving.result import Result

DUST = 1e-7  # of the book's size; a solver leaves that much where sub-portfolios cancel


@dataclass(frozen=True)
class BookTerms(Terms):
    """Amounts come for the whole book, so its `size` only sets their decimals."""

    size: float
    subject: ClassVar[str] = "book"

    def money(self, per_option: float | None, digits: int = 6) -> str:
        return money(per_option, self.setting.market.spot * self.size, digits)

    def where(self, scenario: Row) -> str:
        event, sold, t = scenario["event"], scenario["sold_at"], scenario["t"]
        on = "on" if self.setting.market.date else "at"
        spot = "without limit" if event == "slope" else f"{scenario['spot']:.6g}"
        if event == "hit":
            place = f"at a hit of {sold} {on} {self.when(t)}"
        elif event == "unhit":
            place = f"at the sale of {sold} without a hit, {on} {self.day(t)}"
        else:
            place = f"at the expiry {self.day(t)}, after {f'hits of {sold}' if sold else 'no hit'}"
        place += f", with spot {spot}"
        if event in ("hit", "unhit"):
            place += f", {self.parameters(scenario)}"
        name = scenario.get("constraint")
        return f"{place}, in the model's `{name}`" if name else place


@dataclass(frozen=True, kw_only=True)
class BookFindings(Findings):
    """`setting` and `weights` are of the net position, per unit of the book's size.

    `alone` has each deal's own hedge. It is empty if those would need the user's code.
    """

    fair: BookValue
    whole: BookSetting
    portfolio: BookPortfolio | None
    rungs: list[Rung]
    alone: list[Alone]

    @property
    def book(self) -> Book:
        return self.whole.book

    @property
    def terms(self) -> Terms:
        return BookTerms(self.setting, 1.0, self.book.size)

    @property
    def cost(self) -> float | None:
        return self.book.size * self.ordered.cost if self.ordered else self.result.premium

    @property
    def weights(self) -> Array:
        assert self.portfolio is not None
        net = self.whole.netted(self.portfolio.weights)
        return net * (abs(net) > DUST)

    @property
    def needs_a_model(self) -> bool:
        return self.whole.has_scenarios

    @property
    def tolerance(self) -> float:
        return self.book.size * super().tolerance

    @property
    def out_of_time(self) -> int:
        """The number of deals that were not solved alone."""
        return sum(one.status == NO_TIME for one in self.alone)

    @property
    def one_by_one(self) -> float | None:
        """A deal that there was no time for counts at its fair value.

        None if a deal has no hedge of its own, or none was solved.
        """
        costs = [
            row["value"] if one.status == NO_TIME else one.cost
            for one, row in zip(self.alone, self.fair.rows, strict=False)
        ]
        if None in costs or self.out_of_time == len(costs):
            return None
        return float(np.sum(np.array(costs, float)))

    def mispriced(self, cost: float, fair: Estimate) -> list[str]:
        if self.setting.side * (fair.price - cost) <= fair.error + self.tolerance:
            return []
        wrong = "hedge is cheaper" if self.setting.side > 0 else "sub-hedge is dearer"
        show = self.terms.money
        return [
            f"The {wrong} than the book's fair value ({show(cost)} against {show(fair.price)}). "
            f"Either the quotes and the {self.setting.state.model} parameters disagree, or the "
            "uncertainty box is too narrow."
        ]


def gather_book(
    result: Result,
    heston: Mapping[str, float] | None,
    paths: int,
    seed: int,
    given: Orders | None,
    alone_seconds: float,
    progress: Progress | None,
) -> BookFindings:
    case, ordered = case_and_orders(result, given)
    # Only the user's models take parameters, and none of those is run.
    case = replace(case, tables=case.tables.model_copy(update={"parameters": {}}))
    portfolio = None
    if ordered and ordered.book:
        portfolio = load_book_portfolio(case, ordered.book.frame, run_code=False)
    elif result.premium is not None:
        portfolio = load_book_portfolio(case, result, run_code=False)
    setting = portfolio.setting if portfolio else case.book_setting(run_code=False)
    has_paths = bool(case.tables.state.model)
    needs_code = not has_paths or case.error_function is not None
    can_search = not (needs_code or result.edited("violation"))
    simulation, worst, rungs, alone = None, None, list[Rung](), list[Alone]()
    if portfolio and ordered:
        worst = _searched(case, portfolio) if can_search else _stored(ordered)
    if portfolio and has_paths:
        simulation = simulate(
            case, portfolio.frame, heston=heston, paths=paths, seed=seed, run_code=False
        )
    if portfolio:
        rungs = ladder(case, portfolio, can_search)
        alone = [] if needs_code else one_by_one(case, alone_seconds, progress)
    model_free = result.model_free_cost
    if ordered and has_paths:
        model_free = (cost := model_free_cost(setting)) and setting.size * cost
    fair = price(case)
    assert isinstance(fair, BookValue)
    return BookFindings(
        result=result,
        setting=setting.net,
        fair=fair,
        robustness=robustness(result),
        simulation=simulation,
        model_free_cost=model_free,
        gaps=[],
        slack_map={"t": [], "slack": []} if ordered else result.columns["slack_map"],
        ordered=ordered,
        worst=worst,
        whole=setting,
        portfolio=portfolio,
        rungs=rungs,
        alone=alone,
    )


def _searched(case: Case, portfolio: BookPortfolio) -> Worst:
    check = stress.worst_case(case, portfolio)
    return Worst(check.worst_slack, check.worst_scenario, searched=True, settled=check.holds)


def _stored(ordered: Ordered) -> Worst | None:
    """`trades` stored its worst case before it added the cash that covers it."""
    if (stored := ordered.summary) is None:
        return None
    slack = 0.0 if stored.cash_to_cover else stored.rounded.worst_slack
    return Worst(slack, stored.rounded.worst_scenario, searched=False)
