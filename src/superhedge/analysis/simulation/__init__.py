"""Simulate the hedge of one deal, or of a book, on paths."""

from collections.abc import Mapping
from typing import Any

from superhedge.analysis.book_portfolio import load_book_portfolio, wide_enough
from superhedge.analysis.portfolio import HedgeLike, Orders, case_and_hedge
from superhedge.analysis.simulation.book import simulate_book
from superhedge.analysis.simulation.one_deal import simulate_deal
from superhedge.analysis.simulation.outcome import BookSimulation, Simulation
from superhedge.analysis.simulation.request import (
    FEWEST_PATHS,
    MOST_PATHS,
    MOST_STEPS,
    Request,
    whole,
    world_of,
)
from superhedge.cases.case import CaseLike, load_case
from superhedge.hedging.instruments import MOST_EXPIRIES

__all__ = ["BookSimulation", "Simulation", "simulate"]


def simulate(
    case: CaseLike | Orders,
    hedge: "HedgeLike | None" = None,
    *,
    heston: Mapping[str, float] | None = None,
    paths: int = 20_000,
    steps: int | None = None,
    seed: int = 0,
    calendar_dates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    run_code: bool = True,
) -> Simulation:
    """Hold a portfolio on paths until its hits or maturity. Amounts are discounted to today.

    They are for one option, or for a whole book.

    Args:
        case, overrides, hedge: As for `verify`.
        heston: Parameters of the paths and of the prices at a hit, but not of what is bought today.
        paths, steps, seed: How many paths, their time steps up to maturity, and their seed.
        calendar_dates: Evenly spaced expiries for the calendar hedge, in place of the case's.
        run_code: Whether to use the case's own pricer and model error function.
    """
    paths = whole("paths", paths, FEWEST_PATHS, MOST_PATHS)
    seed = whole("seed", seed, 0, 2**64 - 1)
    if steps is not None:
        steps = whole("steps", steps, 1, MOST_STEPS)
    if calendar_dates is not None:
        calendar_dates = whole("calendar dates", calendar_dates, 1, MOST_EXPIRIES)
    case, hedge = case_and_hedge(case, hedge)
    case = wide_enough(load_case(case, overrides), hedge)
    request = Request(case, world_of(case, heston), paths, steps, seed)
    if not case.book:
        return simulate_deal(request, hedge, calendar_dates, run_code)
    if calendar_dates:
        raise case.origin.error("book", "has no calendar hedge; leave out the calendar dates")
    return simulate_book(request, load_book_portfolio(case, hedge, run_code))
