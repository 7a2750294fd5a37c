"""One side of a quote: the price of the hedge that `trades` would order, before it is rounded."""

from dataclasses import dataclass

from superhedge.analysis.portfolio import Portfolio
from superhedge.cases.case import Case
from superhedge.desk.house_rules import why_forbidden
from superhedge.desk.pace import SECONDS, SOLVED_BY
from superhedge.hedging import model_free
from superhedge.hedging.book import model_free as of_a_book
from superhedge.hedging.setting import Setting
from superhedge.solving.result import Result
from superhedge.solving.solve import solve

# After any other ending, a better hedge than the model-free one may still exist.
DECIDED = ("optimal", "infeasible", "not_a_hedge")
ENDINGS = {
    "infeasible": "no hedge exists",
    "time_limit": "out of time; raise solve.time_limit",
    "iteration_limit": "out of rounds; raise solve.max_iterations",
}


@dataclass(frozen=True)
class Hedged:
    """`price` is None if there is no hedge. It is the run's own unless `is_model_free`."""

    run: Result
    price: float | None
    is_model_free: bool = False

    @property
    def why(self) -> str:
        """Why the run gives no price."""
        status = self.run.status
        if status == "infeasible":
            return f"{ENDINGS[status]}: {self.run.message}"
        return ENDINGS.get(status, f"{status}: {self.run.message}")


def solved(case: Case, start: Result | None = None) -> Result:
    """In the time that `trades` gives a solve, unless the case has a limit."""
    seconds = case.tables.solve.time_limit or SOLVED_BY * SECONDS
    return solve(case.with_solve(time_limit=seconds), start=start)


def noise(case: Case) -> float:
    """The tolerance of its costs, in currency."""
    size = case.book.size if case.book else 1.0
    return case.tables.solve.tolerance * case.tables.market.spot * size


def side_of(case: Case) -> int:
    return -1 if case.tables.hedge and case.tables.hedge.side == "sub" else 1


def better_of(run: Result) -> Hedged:
    """The run's hedge or the model-free one."""
    price = run.premium if run.status == "optimal" else None
    bound, side = run.model_free_cost, side_of(run.case)
    if bound is None or run.status not in DECIDED:
        return Hedged(run, price)
    if price is not None and side * (price - bound) <= 0:
        return Hedged(run, price)
    if not _may_go_model_free(run.case):
        return Hedged(run, price)
    is_a_tie = price is not None and abs(price - bound) <= noise(run.case)
    return Hedged(run, bound, is_model_free=not is_a_tie)


def _may_go_model_free(case: Case) -> bool:
    """The bound knows neither the limit on size nor an edited master, but orders obey both."""
    setting = case.hedging()
    if isinstance(setting, Setting):
        net, weights = setting, model_free.model_free_weights(setting)
    else:
        net, weights = setting.net, of_a_book.model_free_weights(setting)
    assert weights is not None
    if net.max_gross and abs(weights[~net.instruments.is_cash]).sum() > net.max_gross:
        return False
    if case.book:
        return case.has_shipped("master")
    return not why_forbidden(case, Portfolio(net, weights, [], to_maturity=True))
