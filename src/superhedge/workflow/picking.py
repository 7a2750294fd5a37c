"""The quotes of a chain that may hedge an option, by Definition 2.1 and the case's filters."""

import datetime
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.terms import Option
from superhedge.market.chain import Chain
from superhedge.workflow.schema import ChainTable, Origin

HALF_A_DAY = 0.5 / 365


def listed_maturity(chain: Chain, maturity: float) -> float | None:
    listed = chain.quotes["maturity"].to_numpy(float)
    nearest = float(listed[abs(listed - maturity).argmin()])
    return nearest if abs(nearest - maturity) <= HALF_A_DAY else None


def pick(
    chain: Chain, option: Option, filters: ChainTable, origin: Origin
) -> tuple[Instruments, list[str], list[str]]:
    """The instruments, notes on how they were chosen, and warnings."""
    if chain.in_volatility:
        cause = f"{chain.path} quotes volatilities, which cannot be traded; give hedge.instruments"
        raise origin.error("chain.file", cause)
    quotes = chain.quotes.sort_values(["maturity", "type", "strike"], ignore_index=True)
    if listed_maturity(chain, option.maturity) is None:
        listed = _nearest(quotes["maturity"].to_numpy(), option.maturity)
        cause = f"{_when(chain, option.maturity)} is not an expiry in {chain.path}; the nearest are"
        raise origin.error(
            "option.maturity", f"{cause} {', '.join(_when(chain, x) for x in listed)}"
        )
    columns: dict[str, Any] = {k: quotes[k].to_numpy() for k in ("bid", "ask", "symbol")}
    # Without a bid an option cannot be sold.
    columns["lower"] = np.where(columns["bid"] > 0, np.nan, 0.0)
    found = Instruments.of(quotes["type"], quotes["maturity"], quotes["strike"], **columns)
    outer = "call" if option.direction > 0 else "put"
    useful = np.isin(found.type, [outer, "call" if option.is_call else "put"])
    keep = found.may_hedge(option) & useful
    at_maturity = (found.maturity == option.maturity) & (found.type == outer)
    interest = quotes["open_interest"].to_numpy(float)
    if filters.min_open_interest and np.isnan(interest).all():
        raise origin.error("chain.min_open_interest", f"{chain.path} gives no open interest")
    interest, counts = np.nan_to_num(interest), [f"{keep.sum():,} quotes are admissible"]

    def drop(key: str, unwanted: Any) -> None:
        if count := (keep & unwanted).sum():
            counts.append(f"chain.{key} drops {count:,}")
        keep[unwanted] = False

    drop("max_spread", 2 * (found.ask - found.bid) > filters.max_spread * (found.ask + found.bid))
    drop("min_open_interest", interest < filters.min_open_interest)
    early = sorted(
        set(found.maturity[keep]) - {option.maturity},
        key=lambda expiry: -(1 + interest)[keep & (found.maturity == expiry)].sum(),
    )
    drop("max_expiries", np.isin(found.maturity, early[filters.max_expiries - 1 :]))
    note = (
        f"{'; '.join(counts)}; {keep.sum():,} over {len(set(found.maturity[keep]))} expiries stay"
    )
    strikes = found.strike[at_maturity & keep]
    if np.isclose(strikes, option.barrier, rtol=1e-9).any():
        return found[keep], [note], []

    filtered = np.isclose(found.strike[at_maturity], option.barrier, rtol=1e-9).any()
    cause = (
        f"no {outer} of {_when(chain, option.maturity)} in {chain.path} has a strike at the "
        f"barrier {option.barrier:.10g}"
    )
    if filtered or not len(strikes):
        cause += " and passes the filters"
    if len(strikes):
        nearest = ", ".join(f"{x:.10g}" for x in _nearest(strikes, option.barrier))
        cause += f"; the nearest strikes are {nearest}"
    if not option.is_hit(strikes).any():
        advice = "None lies beyond it, so move the barrier, or use a chain with more strikes"
        raise origin.error("option.barrier", f"{cause}. {advice}")
    return found[keep], [note], [origin.say("option.barrier", f"{cause}, so the hedge costs more")]


def _nearest(values: Array, target: float) -> list[float]:
    """Up to two on each side."""
    listed = np.unique(values)
    return [*listed[listed < target][-2:].tolist(), *listed[listed > target][:2].tolist()]


def _when(chain: Chain, years: float) -> str:
    if chain.date is None:
        return f"{years:.6g} years"
    return str(chain.date + datetime.timedelta(round(365 * years)))
