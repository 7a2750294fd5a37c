"""A book's hedge on paths. Each sub-portfolio is sold at its own hit, and the rest is held."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.analysis.book_portfolio import BookPortfolio
from superhedge.analysis.simulation.ledger import Ledger, Lookouts
from superhedge.analysis.simulation.outcome import BookSimulation
from superhedge.analysis.simulation.request import FEW_HITS, MOST_MOVES, MOST_PRICES, Request
from superhedge.arrays import Array, Mask
from superhedge.hedging.book.sub_portfolios import SubPortfolio
from superhedge.hedging.outcomes.jumps import jumped
from superhedge.hedging.outcomes.unwinding import Unwinding, outside, standard_error, statistics
from superhedge.pricing.simulation.book_paths import grid_for, run_past_barriers
from superhedge.pricing.simulation.paths import Stops

MOST_STATES = 40_000_000  # paths times the hits and dates that each remembers


@dataclass(frozen=True)
class _Sale:
    """By path: whether a sub-portfolio's options are `priced` by the model, and where that is.

    `strayed` has a column per parameter, and `leapt` says that spot is beyond the gap.
    """

    sub: SubPortfolio
    stops: Stops
    priced: Mask
    strayed: Mask
    leapt: Mask

    @property
    def outside(self) -> Mask:
        return np.asarray(self.strayed.any(axis=1)) | self.leapt


def simulate_book(request: Request, portfolio: BookPortfolio) -> BookSimulation:
    import pandas as pd

    setting, book = portfolio.setting, portfolio.setting.book
    ledger, grid = _run(request, portfolio)
    sales = [_sale(request, portfolio, sub, ledger.stops(sub.contract)) for sub in setting.subs]
    at_risk, inside = np.zeros(request.paths, bool), np.ones(request.paths, bool)
    for sale in sales:
        at_risk |= sale.priced
        inside &= ~sale.outside
    hits = np.zeros(request.paths, int)
    for watch in book.watches:
        hits += ledger.stops(watch.terms).hit
    least = np.min(list(ledger.surplus.values()), axis=0)

    # The tolerance is for one sale, and a path may have several.
    tolerance = book.size * request.tolerance
    most_sales = np.max(sum(sale.priced for sale in sales), initial=1)
    sold = Unwinding(ledger.value, ledger.owed, setting.side)
    cost = book.size * setting.cost(portfolio.weights)
    figures = statistics(sold, cost, inside, float(most_sales * tolerance))
    warnings = [*request.case.warnings, *portfolio.warnings]
    warnings += [note for sale in sales for note in _notes(sale, list(setting.state.values))]
    warnings += request.doubts(grid)
    if (worst := least[inside].min(initial=0.0)) < -tolerance * request.growth(grid[-1]):
        warnings.append(
            f"the hedge falls short by {-worst:.4g} at a sale or an expiry, on a path inside the "
            "uncertainty set, so it does not hold; `superhedge verify` finds its worst scenario"
        )

    columns = _first_hits(portfolio, ledger) | {"inside": inside, "owed": ledger.owed}
    columns |= {"hedge": sold.surplus, "hits": hits, "least": least}
    is_sold_unhit = any((sale.priced & ~sale.stops.hit).any() for sale in sales)
    return BookSimulation(
        paths=pd.DataFrame(columns),
        summary=pd.DataFrame.from_dict({"hedge": figures}, orient="index").rename_axis("strategy"),
        calendar=pd.DataFrame(),
        option_value=float(ledger.owed.mean()),
        option_value_error=standard_error(ledger.owed),
        hit_probability=float((hits > 0).mean()),
        hit_probability_error=standard_error(hits > 0),
        outside_share=int((~inside).sum()) / max(int(at_risk.sum()), 1),
        outside_share_error=standard_error(inside[at_risk]) if at_risk.sum() > 1 else 0.0,
        heston=request.world.values,
        steps=len(grid) - 1,
        seed=request.seed,
        warnings=warnings,
        case=request.case,
        sold_on="paths" if is_sold_unhit else "hits" if book.watches else "none",
        sales=pd.DataFrame([_figures(sale, ledger) for sale in sales if sale.sub.watch]),
        deals=pd.DataFrame(
            {"deal": book.label(deal), "value": paid.value, "value_error": paid.error}
            for deal, paid in zip(book.deals, ledger.paid, strict=True)
        ),
    )


def _run(request: Request, portfolio: BookPortfolio) -> tuple[Ledger, Array]:
    """And the grid of times. What is never sold may expire after the last deal."""
    setting, model = portfolio.setting, request.model
    is_held, expiries = portfolio.weights != 0, setting.instruments.maturity
    horizon = expiries[is_held & (setting.sold_at == "")].max(initial=setting.book.maturities[-1])
    dates = np.union1d(expiries[expiries <= horizon], setting.book.maturities)
    lookouts = Lookouts(setting)
    grid = grid_for(model, lookouts.each, dates, request.steps or model.default_steps(horizon))
    request.check_work(len(grid) - 1, "steps", MOST_MOVES)
    request.check_work(int(is_held.sum()), "positions", MOST_PRICES)
    request.check_work(len(lookouts.each) + len(dates), "barriers and dates", MOST_STATES)
    paths = run_past_barriers(model, lookouts.each, dates, grid, request.paths, request.seed)
    return Ledger(portfolio, lookouts, paths, request.world), grid


def _sale(request: Request, portfolio: BookPortfolio, sub: SubPortfolio, stops: Stops) -> _Sale:
    own = portfolio.setting.setting_of(sub)
    is_held = portfolio.weights[portfolio.setting.sold_at == sub.name] != 0
    last = own.instruments.maturity[is_held & ~own.instruments.is_cash].max(initial=-math.inf)
    priced = np.where(stops.hit, last >= stops.time, last > stops.time)
    strayed = outside(own, stops, request.world) & priced[:, None]
    return _Sale(sub, stops, priced, strayed, jumped(own, stops) & priced)


def _first_hits(portfolio: BookPortfolio, ledger: Ledger) -> dict[str, Array]:
    """A path without any is described at the last maturity."""
    book = portfolio.setting.book
    last = ledger.stops(max(book.deals, key=lambda deal: deal.maturity))
    first = {name: column.copy() for name, column in vars(last).items()}
    for watch in book.watches:
        stops = ledger.stops(watch.terms)
        rows = stops.hit & (stops.time <= first["time"])
        for name, column in vars(stops).items():
            first[name][rows] = column[rows]
    return first


def _figures(sale: _Sale, ledger: Ledger) -> dict[str, Any]:
    """Of its hits. The surplus is what the sale fetches, less the rebates."""
    hit = sale.stops.hit
    surplus = ledger.surplus[sale.sub.name]
    inside = surplus[hit & ~sale.outside]
    return {
        "sold_at": sale.sub.name,
        "hit_probability": float(hit.mean()),
        "hit_probability_error": standard_error(hit),
        "outside_share": float(sale.outside[hit].mean()) if hit.any() else 0.0,
        "mean_surplus": float(surplus[hit].mean()) if hit.any() else math.nan,
        "worst_surplus": float(surplus[hit].min()) if hit.any() else math.nan,
        "worst_surplus_inside": float(inside.min()) if len(inside) else math.nan,
    }


def _notes(sale: _Sale, parameters: list[str]) -> list[str]:
    name, hits, notes = sale.sub.name, int(sale.stops.hit.sum()), []
    if sale.strayed.any():
        names = ", ".join(np.array(parameters)[sale.strayed.any(axis=0)])
        notes.append(
            f"{sale.strayed.any(axis=1).sum():,} of {sale.priced.sum():,} sales at {name} have "
            f"{names} outside the uncertainty set, where the hedge promises nothing"
        )
    if sale.leapt.any():
        notes.append(
            f"{sale.leapt.sum():,} of {hits:,} hits of {name} are further past the barrier than "
            "uncertainty.gap, where the hedge promises nothing"
        )
    if sale.sub.watch and hits < FEW_HITS:
        notes.append(f"only {hits} paths hit {name}, too few to judge the hedge at that barrier")
    return notes
