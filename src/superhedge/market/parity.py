"""Discounts and forwards from put-call parity, whatever stale quotes there are."""

from typing import Any

import numpy as np
import pandas as pd

from superhedge.arrays import Array, Mask
from superhedge.market.chain import Chain

VAGUE_RATE = 0.01  # parity gives no rate when its standard error is above this
VAGUE_FORWARD = 0.005  # likewise for a forward, as a share
CURVE = 0.005  # how far one expiry's zero rate is expected to lie from the mean
USUAL_RATES = (-0.01, 0.1)  # the range of a rate that nothing gives
NO_UNIT = "may be a fraction or a percentage"  # what is said of a rate that parity cannot check


def parity_lines(chain: Chain, times: Array) -> pd.DataFrame:
    """By expiry, call - put = level - discount * (strike - centre), with standard errors."""
    return lines_of(chain.quotes[:0] if chain.in_volatility else chain.quotes, times)


def lines_of(quotes: pd.DataFrame, times: Array) -> pd.DataFrame:
    columns = ["centre", "level", "level_error", "discount", "discount_error"]
    found = pd.DataFrame(np.nan, index=times, columns=columns)
    live = quotes[quotes["bid"] > 0]
    calls, puts = (live[live["type"] == kind] for kind in ("call", "put"))
    pairs = calls.merge(puts, on=["maturity", "strike"], suffixes=("", "_put"))
    for maturity, rows in pairs.groupby("maturity"):
        sides = rows[["strike", "bid", "ask", "bid_put", "ask_put"]].to_numpy(float).T
        found.loc[maturity] = parity_line(*sides)
    return found


def parity_line(
    strike: Array, bid: Array, ask: Array, put_bid: Array, put_ask: Array
) -> tuple[float, ...]:
    """One row of `parity_lines`."""
    gap, noise = (bid + ask - put_bid - put_ask) / 2, np.hypot(ask - bid, put_ask - put_bid) / 2
    # One locked quote must not take all the weight.
    noise = np.maximum(noise, max(np.median(noise) / 4, 1e-9 * strike.max()))
    if len(strike) == 1:
        return strike[0], gap[0], noise[0], np.nan, np.nan
    # Quotes go stale far from the money first, so the line starts from those near it.
    near = np.argsort(abs(gap))[: min(max(len(gap) // 2, 9), 80)]
    centre, level, level_error, slope, slope_error = robust_line(strike, gap, noise, near)
    return centre, level, level_error, -slope, slope_error


def robust_line(x: Array, y: Array, noise: Array, core: Any) -> tuple[float, ...]:
    """Tukey's biweight from the repeated median of the `core` points.

    Returns the weighted centre of x, the level there and its error, the slope and its error.
    """
    run, rise = (np.subtract.outer(z[core], z[core]) for z in (x, y))
    slope = np.median(np.nanmedian(rise / np.where(run == 0, np.nan, run), axis=1))
    centre = x[core].mean()
    level = np.median((y - slope * (x - centre))[core])
    for _ in range(8):
        miss = (y - level - slope * (x - centre)) / noise
        # A few points can line up by chance, so the scale never falls far below their noise.
        scale = max(1.4826 * np.median(abs(miss[core])), 1 / len(x), 0.1)
        weight = np.maximum(1 - (miss / (4.685 * scale)) ** 2, 0) ** 2 / noise**2
        centre, level = np.average(x, weights=weight), np.average(y, weights=weight)
        spread = max(weight @ (x - centre) ** 2, 1e-300)
        if np.count_nonzero(weight) > 1:
            slope = weight @ ((x - centre) * (y - level)) / spread
    return centre, level, scale / weight.sum() ** 0.5, slope, scale / spread**0.5


def parity_rates(parity: pd.DataFrame, times: Array) -> Array | None:
    """Zero rates. A short expiry says little about its own, so each is drawn to the mean."""
    discount, error = parity["discount"].to_numpy(), parity["discount_error"].to_numpy()
    known = discount > 0
    own = -np.log(discount[known]) / times[known]
    variance = (error / np.where(known, discount, 1) / times)[known] ** 2
    weight = 1 / (variance + CURVE**2)
    if not known.any() or (1 / variance).sum() < VAGUE_RATE**-2:
        return None
    order = np.argsort(own)
    median = own[order][np.searchsorted(weight[order].cumsum(), weight.sum() / 2)]
    weight[abs(own - median) * weight**0.5 > 8] = 0  # a whole expiry can be wrong
    mean = np.average(own, weights=weight)
    return np.interp(times, times[known], mean + (own - mean) * CURVE**2 * weight)


def quoted_forwards(
    parity: pd.DataFrame, stated: Array, times: Array, zero: Array | None
) -> tuple[Array, Any]:
    """Each expiry's forward from parity, else from the file, else NaN; and which it was."""
    centre, level, error = (parity[name].to_numpy() for name in ("centre", "level", "level_error"))
    if zero is None:
        # Near the money the discount hardly matters; what it may matter counts as error.
        forward, error = centre + level, error + 0.1 * times * abs(level)
    else:
        forward = centre + level * np.exp(zero * times)
    sharp: Mask = error < VAGUE_FORWARD * forward
    return np.where(sharp, forward, stated), np.where(sharp, "parity", "file").astype(object)
