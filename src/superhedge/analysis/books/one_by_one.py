"""What a book's deals cost if each is hedged alone. None of the case's own code is run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from superhedge.analysis.books.alike import alike
from superhedge.cases.case import Case
from superhedge.cases.schema import BookTables, Solve
from superhedge.contracts.book import Book, Deal
from superhedge.errors import SuperhedgeError
from superhedge.files.code import model_code
from superhedge.files.profiles import find_profile, ipopt_profile
from superhedge.solving.solve import solve

SECONDS = 120.0
NO_TIME = "time_limit"
Progress = Callable[[int, int, dict[str, Any]], None]


@dataclass(frozen=True)
class Alone:
    """`cost` is for the deal's whole quantity, and None unless the `status` is "optimal"."""

    status: str
    cost: float | None = None


def one_by_one(case: Case, seconds: float, progress: Progress | None = None) -> list[Alone]:
    """For each deal. The largest are solved first, until that many `seconds` are over."""
    book, deadline = case.book, time.perf_counter() + seconds
    assert book is not None
    found = [Alone(NO_TIME)] * len(book.deals)
    groups = alike(book.deals, by_sign=True)
    groups.sort(key=lambda places: -sum(abs(book.deals[k].quantity) for k in places))
    for done, places in enumerate(groups, 1):
        if (left := deadline - time.perf_counter()) <= 0:
            break
        deal = book.deals[places[0]]
        one = _solved(_alone(case, book, deal, left))
        for k in places:
            found[k] = replace(one, cost=one.cost and one.cost * abs(book.deals[k].quantity))
        if progress:
            progress(done, len(groups), {"deal": book.label(deal), "status": one.status})
    return found


def _solved(case: Case) -> Alone:
    try:
        result = solve(case)
    except SuperhedgeError as fault:  # One deal's trouble must not cost the page.
        return Alone(str(fault))
    return Alone(result.status, result.premium if result.status == "optimal" else None)


def _alone(case: Case, book: Book, deal: Deal, seconds: float) -> Case:
    """A book of one unit of the deal, with its barrier's uncertainty, and nothing held."""
    tables, listed = case.tables, case.instruments
    assert isinstance(tables, BookTables)
    assert listed is not None
    unit = deal.model_copy(update={"quantity": float(np.sign(deal.quantity))})
    shared = next((x.name for x in book.watches if any(one is deal for one in x.deals)), "")
    own = tables.barriers.get(shared, {})
    keys = Solve(tolerance=tables.solve.tolerance, pricer=tables.solve.pricer, time_limit=seconds)
    changes = {
        "book": [unit],
        "barriers": {watch.name: own for watch in Book((unit,), book.today).watches},
        "solve": keys,
        "parameters": {},
    }
    # What is held may be fixed by its bounds, where it has no quote to trade at.
    is_traded = ~np.isnan(listed.ask) | (listed.held == 0) | listed.is_cash | (not listed.quoted)
    lower = np.where(is_traded, listed.lower.clip(max=0), 0.0)
    upper = np.where(is_traded, listed.upper.clip(min=0), 0.0)
    return replace(
        case,
        tables=tables.model_copy(update=changes),
        instruments=replace(listed, lower=lower, upper=upper, held=0 * listed.held),
        master=model_code("master", keys.master, Path()),
        violation=model_code("violation", keys.violation, Path()),
        profile=find_profile(keys.solver),
        ipopt=ipopt_profile(),
        position=None,
        wider=(),
    )
