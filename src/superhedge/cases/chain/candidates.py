"""The quotes of a chain that may hedge an option, by Definition 2.1 and the case's filters."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from superhedge.arrays import Array, Mask
from superhedge.cases.origin import Origin
from superhedge.cases.schema import ChainTable
from superhedge.contracts.days import day_of
from superhedge.contracts.deal import HALF_A_DAY, Option
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.settlements import in_the_morning
from superhedge.hedging.terms import Market
from superhedge.market import arbitrage, forwards
from superhedge.market.chain import Chain
from superhedge.market.chains import series


def listed_maturity(chain: Chain, maturity: float) -> float | None:
    listed = chain.quotes["maturity"].to_numpy(float)
    nearest = float(listed[abs(listed - maturity).argmin()])
    return nearest if abs(nearest - maturity) <= HALF_A_DAY else None


def last_expiry(chain: Chain, maturity: float) -> float:
    """Of the options for a deal: its own maturity if they exist or none is later, else the next."""
    listed = chain.quotes["maturity"].to_numpy(float)
    if chain.over_the_counter or listed_maturity(chain, maturity) or listed.max() < maturity:
        return maturity
    return float(listed[listed > maturity].min())


def lacks_a_strike(held: Instruments, option: Option) -> bool:
    """Whether the deal's vanilla is deeper in the money than every option of its type."""
    later = held.maturity[held.maturity >= option.maturity]
    last = held[held.maturity == later.min(initial=np.inf)]
    return any(
        not (x.payoff(last.strike[last.type == x.type]) <= x.bond).any() for x in option.vanillas
    )


def as_instruments(quotes: pd.DataFrame) -> Instruments:
    """From rows of `Chain.listed`. Without a bid an option cannot be sold."""
    names = "bid", "ask", "symbol", "series", "open_interest", "coin_price"
    columns: dict[str, Any] = {name: quotes[name].to_numpy() for name in names if name in quotes}
    lower = np.where(columns["bid"] > 0, np.nan, 0.0)
    return Instruments.of(
        *(quotes[x] for x in ("type", "maturity", "strike")), lower=lower, **columns
    )


def admissible(found: Instruments, option: Option, market: Market, forward: bool) -> Mask:
    """Up to the deal's expiry, or else the next one.

    With a `forward`, any option out of the money serves there.
    """
    last = found.maturity[found.maturity >= option.maturity].min(initial=np.inf)
    # Some files take the spot for the money, and some the forward.
    money = market.spot * np.exp([0, market.carry.drift(0, last)])
    outside = np.where(
        found.type == "call", found.strike >= money.min(), found.strike <= money.max()
    )
    useful = np.isin(found.type, option.useful_types) | (forward & outside)
    return found.may_hedge(option) & useful & (found.maturity <= last)


def pick(
    chain: Chain,
    deals: Sequence[tuple[Option, Origin]],
    filters: ChainTable,
    market: Market,
    forward: bool = False,
) -> tuple[Instruments, list[str], list[str]]:
    """What is `admissible` for any of the deals, notes on how it was chosen, and warnings.

    `market` gives the test for arbitrage the forwards and discounts that the chain does not.
    """
    origin = deals[0][1]
    if chain.in_volatility:
        cause = f"{chain.path} quotes volatilities, which cannot be traded; give hedge.instruments"
        raise origin.error("chain.file", cause)
    quotes = chain.listed().sort_values(["maturity", "type", "strike"], ignore_index=True)
    lasts = [_last(chain, *deal) for deal in deals]
    found = as_instruments(quotes)
    keep = np.any([admissible(found, option, market, forward) for option, _ in deals], axis=0)
    interest = quotes["open_interest"].to_numpy(float)
    if filters.least_interest and np.isnan(interest).all():
        raise origin.error("chain.min_open_interest", f"{chain.path} gives no open interest")
    interest, counts = np.nan_to_num(interest), [f"{keep.sum():,} quotes are admissible"]

    def drop(key: str, unwanted: Mask) -> None:
        if count := (keep & unwanted).sum():
            counts.append(f"chain.{key} drops {count:,}")
        keep[unwanted] = False

    drop("max_spread", 2 * (found.ask - found.bid) > filters.max_spread * (found.ask + found.bid))
    drop("min_open_interest", interest < filters.least_interest)
    chosen, notes, warnings = np.zeros_like(keep), list[str](), list[str]()
    for earlier, last in itertools.pairwise([0.0, *sorted(set(lasts))]):
        own = [option for (option, _), end in zip(deals, lasts, strict=True) if end == last]
        option = max(own, key=lambda one: (bool(one.watched), one.can_be_hit))
        usable = keep & (found.maturity <= last)
        rows, said, warned = _one_series(chain, quotes, usable, option, last, filters, origin)
        chosen |= rows & (earlier < found.maturity) & (found.maturity <= last)
        notes += said
        warnings += warned
    drop("series", ~chosen)
    early = sorted(
        set(found.maturity[keep]) - set(lasts),
        key=lambda expiry: -(1 + interest)[keep & (found.maturity == expiry)].sum(),
    )
    drop("max_expiries", np.isin(found.maturity, early[filters.max_expiries - 1 :]))
    stale = np.zeros_like(keep)
    if (used := chosen & np.isin(found.maturity, found.maturity[keep])).any():
        curve = forwards.by_expiry(
            dataclasses.replace(chain, quotes=quotes[used]), (market.spot, market.carry)
        )
        stale[used] = arbitrage.offenders(quotes[used], keep[used], curve)
    if stale.any():
        keep &= ~stale
        counts.append(f"arbitrage drops {stale.sum():,}")
        warnings.append(
            f"{chain.path}: these quotes allow an arbitrage at bid and ask, so they may be stale "
            f"and are not traded: {_named(chain, quotes[stale])}"
        )
    notes.append(
        f"{'; '.join(counts)}; {keep.sum():,} over {len(set(found.maturity[keep]))} expiries stay"
    )
    causes = {}
    for (option, own_origin), last in zip(deals, lasts, strict=True):
        if last > option.maturity:
            notes.append(
                "no option expires with the deal, so it is hedged with those of "
                f"{day_of(last, chain.date)} and earlier ones. If the barrier is not hit, "
                "the options that expire after the deal are sold at its maturity"
            )
        listed = chosen & (found.maturity == last)
        for cause in _at_the_barriers(chain, found[listed], keep[listed], option, own_origin, last):
            causes[cause] = own_origin.say("option.barrier", f"{cause}, so the hedge costs more")
    return found[keep], notes, [*warnings, *causes.values()]


def _last(chain: Chain, option: Option, origin: Origin) -> float:
    if last := listed_maturity(chain, last_expiry(chain, option.maturity)):
        return last
    cause = f"{day_of(option.maturity, chain.date)} is after the last expiry in {chain.path}"
    latest = day_of(chain.listed()["maturity"].max(), chain.date)
    raise origin.error("option.maturity", f"{cause}, {latest}")


def _at_the_barriers(
    chain: Chain, found: Instruments, keep: Mask, option: Option, origin: Origin, last: float
) -> Iterator[str]:
    """What the options of the deal's `last` expiry lack."""
    for barrier in option.final_barriers:
        listed = found.type == barrier.type
        strikes, exact = found.strike[listed & keep], np.isclose(found.strike, barrier.level, 1e-9)
        if (exact & listed & keep).any():
            continue
        cause = (
            f"no {barrier.type} of {day_of(last, chain.date)} in {chain.path} has a strike "
            f"at the barrier {barrier.level:.10g}"
        )
        if (exact & listed).any() or not len(strikes):
            cause += " and passes the filters"
        if len(strikes):
            nearest = ", ".join(f"{x:.10g}" for x in _nearest(strikes, barrier.level))
            cause += f"; the nearest strikes are {nearest}"
        if not barrier.is_past(strikes).any():
            advice = "None lies beyond it, so move the barrier, or use a chain with more strikes"
            raise origin.error("option.barrier", f"{cause}. {advice}")
        yield cause


def _one_series(
    chain: Chain,
    quotes: pd.DataFrame,
    usable: Mask,
    option: Option,
    last: float,
    filters: ChainTable,
    origin: Origin,
) -> tuple[Mask, list[str], list[str]]:
    """The rows of one series for each expiry, since two that settle apart do not offset."""
    name, kind = quotes["series"].to_numpy(str), quotes["type"].to_numpy(str)
    maturity, strike, bid, ask = quotes[["maturity", "strike", "bid", "ask"]].to_numpy(float).T
    interest = np.nan_to_num(quotes["open_interest"].to_numpy(float))
    past = [(kind == x.type) & x.is_past(strike) for x in option.final_barriers]
    at = [(kind == x.type) & np.isclose(strike, x.level) for x in option.final_barriers]
    final, when = maturity == last, day_of(last, chain.date)
    wanted = filters.series
    unobserved = np.zeros(len(quotes), bool)
    if option.watched:
        unobserved = in_the_morning(as_instruments(quotes), chain.date)
    by_liquidity = filters.min_open_interest == "auto"
    choices = names = sorted(set(name[final].tolist()))
    if wanted is not None and not (names := series.matching(wanted, choices)):
        known = f"choose from {', '.join(choices)}" if chain.series else "the file names none"
        raise origin.error(
            "chain.series", f"{wanted!r} is no series of {when} in {chain.path}; {known}"
        )

    def merits(rows: Mask) -> dict[str, float]:
        rows = rows & usable
        return {
            "has strikes that reach the barrier": sum(x[rows].any() for x in past),
            "settles at the close": not unobserved[rows].any(),
            "trades most": interest[rows].sum() if by_liquidity else 0,
            "has a strike at the barrier": sum(x[rows].any() for x in at),
            "has the option's strike": np.isclose(strike[rows, None], option.strikes).any(),
            "has the most usable quotes with a bid": (bid[rows] > 0).sum(),
            "has the most open interest": interest[rows].sum(),
            "has the narrowest spreads": -(ask - bid)[rows].sum().round(9) / max(rows.sum(), 1),
        }

    def ranked(rows: Mask, among: list[str]) -> list[str]:
        return sorted(among, key=lambda x: [*merits(rows & (name == x)).values()], reverse=True)

    best, *rivals = ranked(final, names)
    chosen = name == best
    settled = final if by_liquidity and wanted is None else chosen & (usable | final)
    for expiry in set(maturity[usable]) - set(maturity[settled]):
        rows = maturity == expiry
        chosen[rows] = name[rows] == ranked(rows, sorted(set(name[rows].tolist())))[0]
    said = f"the hedge uses series {best} on {when}"
    if not rivals:
        return chosen, [said] * (len(chain.series) > 1), []
    ours, theirs = (merits(final & (name == x)) for x in (best, rivals[0]))
    reason = next(
        (x for x in ours if ours[x] != theirs[x]),
        "is as good as the others and comes first by name",
    )
    cause = (
        f"{said}, which {reason}. Series may settle differently, so if the barrier option "
        f'settles like {" or ".join(rivals)}, set `series = "{rivals[0]}"` under [chain]'
    )
    return chosen, [], [origin.say("chain.series", cause)]


def _named(chain: Chain, quotes: pd.DataFrame) -> str:
    return "; ".join(
        f"the {day_of(rows['maturity'].iloc[0], chain.date)} {kind}{'s' * (len(rows) > 1)} at "
        + ", ".join(f"{strike:.10g}" for strike in rows["strike"])
        for (_, kind), rows in quotes.groupby(["maturity", "type"])
    )


def _nearest(values: Array, target: float) -> list[float]:
    """Up to two on each side."""
    listed = np.unique(values)
    return [*listed[listed < target][-2:].tolist(), *listed[listed > target][:2].tolist()]
