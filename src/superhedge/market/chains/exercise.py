"""Evidence that a chain's options are American."""

import numpy as np
import pandas as pd

from superhedge.market.chains.evidence import pairs

_SHORTEST = 0.15  # years; before that, early exercise is worth less than a spread
_MARGIN = 5e-4  # of the underlying, beyond the spreads


def american_evidence(frame: pd.DataFrame, spot: float | None, in_volatility: bool) -> str | None:
    styles = {style.lower() for style in set(frame["style"])}
    if any(style == "a" or style.startswith("amer") for style in styles):
        return "the file's exercise style says so"
    if in_volatility or all(style == "e" or style.startswith("eur") for style in styles):
        return None
    both = pairs(frame[frame["maturity"] > _SHORTEST])
    expiries = [rows for _, rows in both.groupby("maturity") if len(rows) >= 5]
    needed = max(1, len(expiries) / 3)
    if sum(map(_parity_bends, expiries)) >= needed:
        return "puts grow dearer than put-call parity allows as the strike rises"
    if spot and sum(_puts_hold_intrinsic(rows, spot) for rows in expiries) >= needed:
        return "deep puts stay at or above intrinsic value, where European ones would be below"
    return None


def _parity_bends(rows: pd.DataFrame) -> bool:
    """European call less put is a line in the strike; early exercise bends it downwards."""
    strike, low, high = (rows[name].to_numpy() for name in ("strike", "low", "high"))
    margin = _MARGIN * strike[np.abs(low + high).argmin()]
    bent = []
    for end in range(max(1, min(3, len(rows) // 5))):  # Several chords, lest one end be stale.
        ends, inner = [end, -1 - end], slice(end + 1, -1 - end)
        above = low[inner] > np.interp(strike[inner], strike[ends], high[ends]) + margin
        bent.append(above.mean() > 0.3)
    return all(bent)


def _puts_hold_intrinsic(rows: pd.DataFrame, spot: float) -> bool:
    strike, gap = rows["strike"], (rows["low"] + rows["high"]) / 2
    near = gap.abs().argmin()
    forward = strike.iloc[near] + gap.iloc[near]
    if forward < 1.002 * spot:
        return False
    # With a dividend yield of zero or more, the discount factor is at most spot over forward.
    european = rows["ask_call"] + (strike - forward) * spot / forward
    deep = (strike > forward) & (european < strike - spot - _MARGIN * spot)
    held = (rows["ask_put"] >= strike - spot) & (rows["bid_put"] > european)
    return deep.sum() >= 2 and bool(held[deep].all())
