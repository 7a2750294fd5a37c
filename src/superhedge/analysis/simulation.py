"""Simulate a hedge on paths, beside the calendar hedge of Derman, Ergener and Kani."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from superhedge.analysis.book_portfolio import wide_enough
from superhedge.analysis.calendar_hedge import CalendarHedge, calendar_hedge
from superhedge.analysis.portfolio import HedgeLike, Portfolio, load_portfolio
from superhedge.arrays import Mask
from superhedge.cases.case import Case, CaseLike, load_case
from superhedge.cases.origin import Origin
from superhedge.errors import InputError
from superhedge.files import plain
from superhedge.hedging.instruments import MOST_EXPIRIES
from superhedge.hedging.outcomes.jumps import jumped
from superhedge.hedging.outcomes.unwinding import (
    outside,
    settle,
    standard_error,
    statistics,
    unwind,
)
from superhedge.hedging.setting import Setting
from superhedge.hedging.settlements import observed_times
from superhedge.hedging.state import State, check_parameter
from superhedge.hedging.terms import Heston
from superhedge.pricing.heston import PARAMETERS
from superhedge.pricing.simulation.after_hit import final_spots
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid

if TYPE_CHECKING:
    import pandas as pd

FEWEST_PATHS, MOST_PATHS = 100, 2_000_000
MOST_STEPS = 100_000
MOST_MOVES = 2_000_000_000  # paths times steps
MOST_PRICES = 200_000_000  # paths times positions
FEW_HITS = 30


@dataclass(frozen=True)
class Simulation:
    """Money is discounted to today, and an `_error` is one standard error.

    `paths` has a row per path, with each strategy's surplus under `hedge` and `calendar`.
    `summary` has a row per strategy, and `calendar` a row per position of the calendar hedge.
    A deal with a window has no calendar hedge.
    `sold_on` says on which paths the hedge is sold at model prices: "hits", all "paths" if it holds
    options that outlive the deal, or "none" if it is held to maturity. `outside_share` is the share
    of those that lie outside the uncertainty set.
    """

    paths: "pd.DataFrame" = field(repr=False)
    summary: "pd.DataFrame" = field(repr=False)
    calendar: "pd.DataFrame" = field(repr=False)
    option_value: float
    option_value_error: float
    hit_probability: float
    hit_probability_error: float
    outside_share: float
    outside_share_error: float
    heston: dict[str, float]
    steps: int
    seed: int
    warnings: list[str]
    case: Case = field(repr=False)
    sold_on: str = "hits"


def simulate(
    case: CaseLike,
    hedge: HedgeLike,
    *,
    heston: Mapping[str, float] | None = None,
    paths: int = 20_000,
    steps: int | None = None,
    seed: int = 0,
    calendar_dates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    run_code: bool = True,
) -> Simulation:
    """Hold a portfolio on paths until the hit or maturity. Amounts are discounted to today.

    Args:
        case, overrides, hedge: As for `verify`.
        heston: Parameters of the paths and of the prices at a hit, but not of what is bought today.
        paths, steps, seed: How many paths, their time steps up to maturity, and their seed.
        calendar_dates: Evenly spaced expiries for the calendar hedge, in place of the case's.
        run_code: Whether to use the case's own pricer and model error function.
    """
    paths = _whole("paths", paths, FEWEST_PATHS, MOST_PATHS)
    seed = _whole("seed", seed, 0, 2**64 - 1)
    if steps is not None:
        steps = _whole("steps", steps, 1, MOST_STEPS)
    if calendar_dates is not None:
        calendar_dates = _whole("calendar dates", calendar_dates, 1, MOST_EXPIRIES)
    case = wide_enough(load_case(case, overrides), hedge)
    option, market = case.tables.option, case.tables.market
    world = _changed(_known(case), heston)
    model = market.dynamics(world)
    steps = steps or model.default_steps(option.maturity)
    times = option.observations(market.date)
    _check_work(paths, max(steps, 0 if times is None else len(times)), "steps", MOST_MOVES)

    portfolio = load_portfolio(case, hedge, run_code)
    setting = portfolio.setting
    strategies = {"hedge": (setting, portfolio.weights)}
    classic = None
    if calendar_dates or not option.is_partial:
        classic = calendar_hedge(replace(setting, fee=0.0), calendar_dates)
        strategies["calendar"] = (classic.setting, classic.weights)
    positions = sum(int(np.count_nonzero(weights)) for _, weights in strategies.values())
    _check_work(paths, positions, "positions", MOST_PRICES)
    times = observed_times(setting.instruments, option, market.date)
    if times is not None and not option.is_watched_at_maturity:
        times = times[times < option.maturity]
    expiries = np.concatenate([owner.instruments.maturity for owner, _ in strategies.values()])
    grid = time_grid(np.append(expiries, option.maturity).clip(max=option.maturity), steps, times)
    stops = run_to_barrier(model, option.barriers, grid, paths, seed, times, option.live)

    later = portfolio.weights[setting.instruments.maturity > option.maturity].any()
    sold_on = "none" if portfolio.to_maturity else "paths" if later else "hits"
    at_risk = (stops.hit | later) & (not portfolio.to_maturity)
    strayed = outside(setting, stops, world) & at_risk[:, None]
    leapt = jumped(setting, stops) & at_risk
    inside = ~np.asarray(strayed.any(axis=1)) & ~leapt
    tolerance = case.tables.solve.tolerance * market.spot
    sold = {
        "hedge": settle(setting, portfolio.weights, stops, final_spots(model, stops, grid, seed))
        if portfolio.to_maturity
        else unwind(*strategies["hedge"], stops, world),
    }
    if classic:
        sold["calendar"] = unwind(*strategies["calendar"], stops, world)
    figures = {
        name: statistics(sold[name], owner.cost(weights), inside, tolerance)
        for name, (owner, weights) in strategies.items()
    }
    owed, hits = sold["hedge"].owed, int(stops.hit.sum())
    warnings = [*case.warnings, *portfolio.warnings, *_strays(setting, strayed, stops.hit)]
    warnings += _notes(portfolio, classic, hits)
    if leapt.any():
        warnings.append(
            f"{leapt.sum():,} of {hits:,} hits {'jumped' if times is None else 'are seen'} "
            "further past the barrier than uncertainty.gap, where the hedge promises nothing"
        )
    if not case.tables.state.model:
        warnings.append("the paths are Heston's, since the case's own pricer gives only prices")
    if len(grid) - 1 < model.fewest_steps(option.maturity):
        warnings.append(
            f"the variance moves too fast for {len(grid) - 1:,} steps, so the figures may be "
            "biased beyond their errors; compare with a run of more steps"
        )
    if (worst := figures["hedge"]["worst_surplus_inside"]) < -tolerance * _growth(setting):
        warnings.append(
            f"the hedge falls short by {-worst:.4g} per option on a path inside the uncertainty "
            "set, so it does not hold; `superhedge verify` finds its worst scenario"
        )

    import pandas as pd

    states = {"hit": stops.hit, "time": stops.time, "spot": stops.spot, "v": stops.v}
    surpluses = {name: one.surplus for name, one in sold.items()}
    return Simulation(
        paths=pd.DataFrame(states | {"inside": inside, "owed": owed} | surpluses),
        summary=pd.DataFrame.from_dict(figures, orient="index").rename_axis("strategy"),
        calendar=pd.DataFrame(_positions(classic) if classic else {}),
        option_value=float(owed.mean()),
        option_value_error=standard_error(owed),
        hit_probability=hits / paths,
        hit_probability_error=standard_error(stops.hit),
        outside_share=int((~inside).sum()) / max(int(at_risk.sum()), 1),
        outside_share_error=standard_error(inside[at_risk]) if at_risk.sum() > 1 else 0.0,
        heston=world.values,
        steps=len(grid) - 1,
        seed=seed,
        warnings=warnings,
        case=case,
        sold_on=sold_on,
    )


def _whole(name: str, given: Any, low: int, high: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {given!r}")
    if not low <= int(given) <= high:
        raise InputError(f"{name} must lie between {low:,} and {high:,}, not {int(given):,}")
    return int(given)


def _check_work(paths: int, count: int, what: str, most: int) -> None:
    if paths * count > most:
        raise InputError(
            f"{paths:,} paths times {count:,} {what} is over the limit of {most:,}; "
            f"use at most {most // count:,} paths"
        )


def _known(case: Case) -> State:
    if case.tables.heston is None:
        cause = "gives only the prices of vanilla options, and a simulation needs the paths of spot"
        raise case.origin.error("solve.pricer", f"{cause}. Only Heston's and Bates's are known")
    return case.tables.state


def _changed(today: State, changes: Mapping[str, float] | None) -> State:
    if not isinstance(changes, Mapping | None):
        raise InputError(f"heston must map names to numbers, like {{'v': 0.09}}, not {changes!r}")
    values, origin = today.values | plain(changes or {}), Origin("simulate")
    jumps = {name: values.pop(name) for name in list(today.values)[len(PARAMETERS) :]}
    heston = origin.validate(Heston, values, ("heston",))
    for name, number in jumps.items():
        try:
            check_parameter(name, number, today.limits)
        except (ValueError, TypeError) as fault:
            raise origin.error(f"heston.{name}", str(fault)) from None
    return replace(today, values=dict(heston) | jumps)


def _growth(setting: Setting) -> float:
    """The most that discounting, at a negative rate, can enlarge a shortfall."""
    maturity = setting.option.maturity
    return float(setting.carry.discount(0, maturity) / setting.carry.discounts_to(maturity)[0])


def _positions(classic: CalendarHedge) -> dict[str, Any]:
    held, prices = classic.setting.instruments, classic.setting.trade_prices(classic.weights)
    columns = {"type": held.type, "maturity": held.maturity, "strike": held.strike}
    columns |= {"weight": classic.weights, "price": prices, "cost": prices * classic.weights}
    return {name: column[classic.weights != 0] for name, column in columns.items()}


def _strays(setting: Setting, strayed: Mask, hit: Mask) -> list[str]:
    notes = []
    groups = {"hits": hit, "unhit paths, on which later expiries are sold at maturity,": ~hit}
    for kind, rows in groups.items():
        if (some := strayed[rows]).any():
            names = ", ".join(np.array(list(setting.state.values))[some.any(axis=0)])
            notes.append(
                f"{some.any(axis=1).sum():,} of {len(some):,} {kind} have {names} outside the "
                "uncertainty set, where the hedge promises nothing"
            )
    return notes


def _notes(portfolio: Portfolio, classic: CalendarHedge | None, hits: int) -> list[str]:
    setting, notes = portfolio.setting, []
    if hits < FEW_HITS:
        notes.append(f"only {hits} paths hit the barrier, too few to judge the hedge at a hit")
    if classic is None:
        return notes
    if not np.isnan(setting.instruments.ask).all():
        notes.append(
            "the calendar hedge is priced by the model and pays no spread, "
            "while the hedge trades at the case's quotes"
        )
    if classic.unmatched:
        dates = ", ".join(f"{date:.6g}" for date in classic.unmatched[:5])
        more = ", ..." * (len(classic.unmatched) > 5)
        notes.append(
            f"the calendar hedge is not matched at t = {dates}{more}: "
            "with so little variance, an option struck at the barrier is worthless there"
        )
    return notes
