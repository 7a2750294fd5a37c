"""At every expiry, for every spot and every set of barriers hit, what is left pays what is due."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from superhedge.contracts.book import is_hit_whenever
from superhedge.contracts.claims import Claim
from superhedge.contracts.days import day_of
from superhedge.errors import InputError
from superhedge.exchange.problem.problem import FiniteRows
from superhedge.hedging.book.sub_portfolios import SubPortfolio
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import unwatched

MOST_STATES = 1024  # at one expiry; 15 barriers on each side have 256
EVERYWHERE = (-math.inf, math.inf)


class State(NamedTuple):
    """At an `expiry`, these sub-portfolios are `sold` and those `left`, so spot is in `corridor`.

    Each is given by its place in the list.
    """

    expiry: float
    sold: list[int]
    left: list[int]
    corridor: tuple[float, float]


@dataclass(frozen=True)
class PlacedRows(FiniteRows):
    """`places` has each row's time, and the sub-portfolios that were sold by then."""

    places: list[tuple[float, str]]

    @classmethod
    def joined(cls, parts: Sequence["PlacedRows"], size: int) -> "PlacedRows":
        parts = [cls(**vars(FiniteRows.none(size)), places=[]), *parts]
        return cls(
            np.concatenate([part.labels for part in parts]),
            np.vstack([part.a for part in parts]),
            np.concatenate([part.b for part in parts]),
            np.concatenate([part.initial for part in parts]),
            [place for part in parts for place in part.places],
        )

    def place(self, row: int) -> dict[str, Any]:
        """As a row of a table of results."""
        (t, sold), spot = self.places[row], float(self.labels[row])
        if math.isinf(spot):
            return {"event": "slope", "sold_at": sold, "t": t, "spot": None}
        return {"event": "maturity", "sold_at": sold, "t": t, "spot": spot}


def states_at(
    expiry: float, subs: Sequence[SubPortfolio], listed: Instruments, today: datetime.date | None
) -> Iterator[State]:
    """Of the sub-portfolios that settle something then. Hits are nested, so few sets can occur."""
    active = [k for k, sub in enumerate(subs) if _settles_at(expiry, sub, today)]
    corridors = {k: _corridor(expiry, subs[k], listed, today) for k in active}
    sets = {frozenset[int]()}
    for k in active:
        with_it = {j for j in active if j == k or _follows(subs[j], subs[k], expiry, listed, today)}
        sets |= {sold | with_it for sold in sets}
        if len(sets) > MOST_STATES:
            raise InputError(
                f"by {day_of(expiry, today)}, the book's barriers can have been hit in over "
                f"{MOST_STATES:,} combinations, which is the limit. Barriers that are watched at "
                "different times are not nested; hedge some of those as a book of their own"
            )
    for sold in sorted(sets, key=sorted):
        left = [k for k in active if k not in sold]
        lows, highs = zip(EVERYWHERE, *(corridors[k] for k in left), strict=True)
        if max(lows) < min(highs):
            corridor = max(lows), min(highs)
            yield State(expiry, sorted(sold), left, corridor)


def rows_of(state: State, due: Claim, listed: Instruments, rise: float, side: int) -> FiniteRows:
    """For the listed instruments, at each kink and end of the corridor, where a minimum must be.

    Toward an open end, the row is the payoff's rise over `rise` of spot.
    """
    low, high = state.corridor
    expiring = listed.maturity == state.expiry
    kinks = np.append(listed.strike[expiring & listed.is_option], [*due.kinks, 0.0])
    ends = [end for end in state.corridor if math.isfinite(end)]
    spots = np.unique([*kinks[(low < kinks) & (kinks < high)], *ends])
    a, b = listed.payoffs(spots, state.expiry), due.to_cover(spots, state.corridor, side)
    initial = np.ones(len(spots), bool)
    if high < math.inf:
        return FiniteRows(spots, a, b, initial)
    return FiniteRows(
        np.append(spots, np.inf),
        np.vstack([a, rise * (expiring & listed.rises)]),
        np.append(b, rise * due.slope),
        np.append(initial, True),
    )


def _settles_at(expiry: float, sub: SubPortfolio, today: datetime.date | None) -> bool:
    """One that outlives its deals is sold at their maturity, which is among the scenarios."""
    contract = sub.contract
    if not sub.watch or (sub.outlives and expiry == contract.maturity):
        return False
    return contract.opening(today) <= expiry <= contract.maturity


def _corridor(
    expiry: float, sub: SubPortfolio, listed: Instruments, today: datetime.date | None
) -> tuple[float, float]:
    """Where spot can be at that expiry without a hit."""
    if expiry == sub.contract.maturity:
        return sub.contract.final_corridor
    if unwatched(listed[listed.maturity == expiry], sub.contract, today).any():
        return EVERYWHERE
    return sub.contract.corridor_at(expiry)


def _follows(
    first: SubPortfolio,
    second: SubPortfolio,
    expiry: float,
    listed: Instruments,
    today: datetime.date | None,
) -> bool:
    """Whether the first is sold by that expiry whenever the second is.

    A deal that settles in the morning is observed then, when others wait for the close.
    """
    seen = [_corridor(expiry, sub, listed, today) != EVERYWHERE for sub in (first, second)]
    if seen[1] and not seen[0]:
        return False
    return is_hit_whenever(first.contract, second.contract, expiry, today)
