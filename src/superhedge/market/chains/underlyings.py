"""Whether a chain's roots are options on one underlying."""

import datetime
import itertools

import numpy as np
import pandas as pd

from superhedge.contracts.symbols import share_underlying
from superhedge.market.chains.values.evidence import pairs
from superhedge.market.parity import VAGUE_FORWARD, parity_line

_AGREE, _DIFFER = 0.003, 0.02  # shares of the forward; between them the names decide
_MOST_CARRY = 0.1 / 365  # how fast a forward may move with its expiry, by the day
_NEIGHBOURS = 35  # days; expiries further apart cannot show that forwards agree


def groups(frame: pd.DataFrame) -> tuple[list[list[str]], bool]:
    """The roots of each underlying, and whether any forwards were seen to differ.

    Roots belong together if their forwards agree. Where the quotes do not say, only the known
    series of an index do.
    """
    forwards = {str(root): _forwards(rows) for root, rows in frame.groupby("root") if root}
    group, any_differ = {root: {root} for root in forwards}, False
    for a, b in itertools.combinations(forwards, 2):
        is_same = _agree(forwards[a], forwards[b])
        any_differ |= is_same is False
        if is_same and not b.startswith(a) and _share_contracts(frame, a, b):
            is_same = None  # Unlike names for the same contracts: two stocks may cost the same.
        if share_underlying([a, b]) if is_same is None else is_same:
            both = group[a] | group[b]
            group |= dict.fromkeys(both, both)
    return sorted(map(sorted, {frozenset(roots) for roots in group.values()})), any_differ


def _share_contracts(frame: pd.DataFrame, *roots: str) -> bool:
    terms = list(frame.columns.intersection(["expiry", "maturity", "years", "type", "strike"]))
    rows = frame[frame["root"].isin(roots)].drop_duplicates([*terms, "root"])
    return bool(rows.duplicated(terms).any())


def _forwards(rows: pd.DataFrame) -> dict[float, float]:
    """By day of expiry, the strike at which call and put cost the same, whatever their unit."""
    if "expiry" in rows:
        days = rows["expiry"].map(lambda x: x.toordinal() if isinstance(x, datetime.date) else 0)
    else:  # The unit of time is still open, so unequal times count as far apart.
        days = 1e9 * rows.get("maturity", rows.get("years", 0))
    both = pairs(rows.assign(maturity=days)[rows["bid"] > 0].dropna(subset="ask"))
    found: dict[float, float] = {}
    for day, own in both.groupby("maturity"):
        quotes = own[["strike", "bid_call", "ask_call", "bid_put", "ask_put"]].to_numpy().T
        call, put = quotes[1] + quotes[2], quotes[3] + quotes[4]
        if not (call[-1] < 0.9 * call[0] and put[0] < 0.9 * put[-1]):  # These may be volatilities.
            continue
        centre, level, level_error, discount, discount_error = parity_line(*quotes)
        if discount > 0:
            forward = centre + level / discount
            error = (level_error + abs(forward - centre) * discount_error) / discount
            found |= {day: forward} if error < VAGUE_FORWARD * forward else {}
    return found


def _agree(ours: dict[float, float], theirs: dict[float, float]) -> bool | None:
    """Compare the expiries that lie closest. None if that settles nothing."""
    if not (ours and theirs):
        return None
    days = abs(np.subtract.outer(list(ours), list(theirs)))
    ratios = np.divide.outer(list(ours.values()), list(theirs.values()))[days == days.min()]
    apart = np.median(abs(np.log(ratios))) - _MOST_CARRY * days.min()
    if apart > _DIFFER:
        return False
    return True if apart < _AGREE and days.min() <= _NEIGHBOURS else None


def divide_strikes(frame: pd.DataFrame) -> bool:
    """Whether the roots only name ranges of an expiry's strikes, as US roots did until 2010."""
    ranges = frame.groupby(["maturity", "root"])["strike"].agg(["min", "max"]).sort_values("min")
    below = ranges.groupby("maturity")["max"].shift()
    is_apart = below.notna().any() and not (ranges["min"] <= below).any()
    return bool(is_apart) and not share_underlying(list(set(frame["root"]) - {""}))
