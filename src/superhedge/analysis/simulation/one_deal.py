"""One deal's hedge on paths, beside the calendar hedge of Derman, Ergener and Kani."""

from dataclasses import replace
from typing import Any

import numpy as np

from superhedge.analysis.calendar_hedge import CalendarHedge, calendar_hedge, what_it_lacks
from superhedge.analysis.portfolio import HedgeLike, Portfolio, load_portfolio
from superhedge.analysis.simulation.outcome import Simulation
from superhedge.analysis.simulation.request import FEW_HITS, MOST_MOVES, MOST_PRICES, Request
from superhedge.arrays import Mask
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
from superhedge.pricing.simulation.after_hit import final_spots
from superhedge.pricing.simulation.paths import run_to_barrier, time_grid


def simulate_deal(
    request: Request, hedge: HedgeLike, calendar_dates: int | None, run_code: bool
) -> Simulation:
    case, paths, seed = request.case, request.paths, request.seed
    option, market = case.tables.option, case.tables.market
    world, model = request.world, request.model
    steps = request.steps or model.default_steps(option.maturity)
    times = option.observations(market.date)
    request.check_work(max(steps, 0 if times is None else len(times)), "steps", MOST_MOVES)

    portfolio = load_portfolio(case, hedge, run_code)
    setting = portfolio.setting
    strategies = {"hedge": (setting, portfolio.weights)}
    classic = None
    if calendar_dates or not what_it_lacks(option):
        classic = calendar_hedge(replace(setting, fee=0.0), calendar_dates)
        strategies["calendar"] = (classic.setting, classic.weights)
    positions = sum(int(np.count_nonzero(weights)) for _, weights in strategies.values())
    request.check_work(positions, "positions", MOST_PRICES)
    times = observed_times(setting.instruments, option, market.date)
    if times is not None and not option.is_watched_at_maturity:
        times = times[times < option.maturity]
    expiries = np.concatenate([owner.instruments.maturity for owner, _ in strategies.values()])
    grid = time_grid(np.append(expiries, option.maturity).clip(max=option.maturity), steps, times)
    stops = run_to_barrier(model, option.barriers, grid, paths, seed, times, option.live)

    later = portfolio.weights[setting.instruments.maturity > option.maturity].any()
    is_held = portfolio.to_maturity or not (option.can_be_hit or later)
    sold_on = "none" if is_held else "paths" if later else "hits"
    at_risk = (stops.hit | later) & (not is_held)
    strayed = outside(setting, stops, world) & at_risk[:, None]
    leapt = jumped(setting, stops) & at_risk
    inside = ~np.asarray(strayed.any(axis=1)) & ~leapt
    tolerance = request.tolerance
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
    warnings = [
        *case.warnings,
        *portfolio.warnings,
        *_strays(setting, strayed, stops.hit & option.can_be_hit),
    ]
    warnings += _notes(portfolio, classic, hits)
    if leapt.any():
        warnings.append(
            f"{leapt.sum():,} of {hits:,} hits {'jumped' if times is None else 'are seen'} "
            "further past the barrier than uncertainty.gap, where the hedge promises nothing"
        )
    warnings += request.doubts(grid)
    if (worst := figures["hedge"]["worst_surplus_inside"]) < -tolerance * request.growth(
        option.maturity
    ):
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
    if hits < FEW_HITS and setting.option.can_be_hit:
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
