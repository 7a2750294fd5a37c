"""Forwards and discounts by expiry, and the flat spot, rate and dividend that stand for them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from superhedge.arrays import Array, Mask
from superhedge.errors import InputError
from superhedge.market.chain import Chain
from superhedge.pricing.carry import Carry, Curve

SAME_TIME = 1e-5  # years
NEAR = 0.25  # spot is extrapolated from the forwards of this many years
MONTH = 1 / 12  # yearly rates over less than this are mostly noise
VAGUE_RATE = 0.01  # parity gives no rate when its standard error is above this
VAGUE_FORWARD = 0.005  # likewise for a forward, as a share
CURVE = 0.005  # how far one expiry's zero rate is expected to lie from the mean
DISAGREEMENT = 0.002  # spots further apart than this share get a warning
STALE_FORWARD = 0.01  # how far off, as a share, a forward may be that is not from parity
USUAL_RATES = (-0.01, 0.1)  # the range of a rate that nothing gives


@dataclass(frozen=True)
class Forwards:
    """`expiries` has `forward`, `discount` and `source`, indexed by maturity.

    `market` is the table of a case file, and `sources` says where each of its numbers came from.
    """

    market: dict[str, Any]
    sources: dict[str, str]
    expiries: pd.DataFrame
    warnings: list[str]

    @property
    def carry(self) -> Carry:
        """Through every expiry's discount and forward."""
        times = self.expiries.index.to_numpy(float)
        discount, forward = self.expiries[["discount", "forward"]].to_numpy(float).T
        rates = -np.log([discount, discount * forward / self.market["spot"]]) / times
        return Carry(*(Curve(np.column_stack([times, x])) for x in rates))


def infer(
    chain: Chain,
    *,
    rate: float | None = None,
    dividend: float | None = None,
    spot: float | None = None,
    horizon: float | None = None,
    flags: bool = False,
) -> Forwards:
    """Take each number from the caller, else from put-call parity, else from the file.

    The flat rate and dividend give the discount and forward at `horizon`; without one they are
    those of the median expiry. `flags` spells advice as flags, not as [market] keys.
    """
    _check(chain, rate, dividend, spot, horizon)
    stated = chain.quotes.groupby("maturity")[["forward", "rate"]].median().astype(float)
    times = stated.index.to_numpy(float)
    given = {"spot": spot, "rate": rate, "dividend": dividend}
    sources = {name: "given" for name, number in given.items() if number is not None}
    parity = _parity(chain, times)

    zero: Array | None = None
    if rate is not None:
        zero = np.full(len(times), float(rate))
    elif (zero := _parity_rates(parity, times)) is not None:
        sources["rate"] = "put-call parity"
    elif (known := stated["rate"].dropna()).size:
        zero, sources["rate"] = np.interp(times, known.index, known), "the file's rates"

    forward, source = _quoted_forwards(parity, stated["forward"].to_numpy(), times, zero)
    quoted = np.isfinite(forward)
    by_parity = source == "parity"
    trusted = by_parity.sum() >= min(2, max(quoted.sum(), 1))
    origin, used = ("put-call parity", by_parity) if trusted else ("the file's forwards", quoted)
    implied = _implied_spot(times[used], forward[used])
    if implied is None and used.any() and zero is not None and dividend is not None:
        implied = float((forward * np.exp((dividend - zero) * times))[used][0])
    # Parity's spot anchors the carry, so that a stale one cannot pass for a dividend. The file's
    # forwards are no better than its spot, and are often made from it.
    anchor = (implied if trusted else None) or spot or chain.spot or implied
    sources.setdefault("spot", "the file" if anchor != implied else origin)

    has_carry = quoted.any() and anchor is not None
    missing = {
        "spot": anchor is None,
        "rate": zero is None and not (quoted.any() and dividend is not None),
        "dividend": dividend is None and not quoted.any(),
    }
    if any(missing.values()):
        raise _undetermined(chain, [name for name in missing if missing[name]], parity, flags)
    assert anchor is not None

    warnings = []
    if has_carry:
        carry = np.interp(times, times[quoted], np.log(forward / anchor)[quoted] / times[quoted])
        source[~quoted] = "interpolated"
        if zero is None:
            assert dividend is not None
            zero, sources["rate"] = carry + dividend, f"{origin} and the dividend"
        sources.setdefault("dividend", origin if anchor == implied else f"{origin} and the spot")
        if implied is None:
            warnings.append(
                f"{chain.path}: the forwards are too few to imply a spot, so the "
                f"{'rate' if dividend is not None else 'dividend'} rests on the stated spot "
                f"{anchor:.6g}; if that is stale, {_advice(['spot'], flags)}"
            )
    else:
        assert zero is not None and dividend is not None
        carry, source[:] = zero - dividend, "spot and rates"

    flat = _flat(times, zero, horizon) if rate is None else float(rate)
    market: dict[str, Any] = {
        "spot": float(spot or anchor),
        "rate": flat,
        "dividend": flat - _flat(times, carry, horizon) if dividend is None else float(dividend),
    }
    for name in ("rate", "dividend"):
        if not abs(market[name]) < 1:
            raise InputError(
                f"{chain.path}: a {name} of {market[name]:.0%} a year follows from "
                f"{sources[name]}; check the spot and the expiries, or {_advice([name], flags)}"
            )
    if chain.date is not None:
        market["date"] = chain.date
    if implied and (claimed := spot or chain.spot) and abs(claimed / implied - 1) > DISAGREEMENT:
        whose = "given" if spot else "file's"
        warnings.append(
            f"{chain.path}: the {whose} spot {claimed:.6g} is "
            f"{abs(claimed / implied - 1):.1%} away from the {implied:.6g} of {origin}; "
            f"{market['spot']:.6g} is used"
            + ("" if spot else f"; to insist on another, {_advice(['spot'], flags)}")
        )
    if chain.looks_american and sources["rate"] == "put-call parity":
        warnings.append(
            f"{chain.path}: early exercise biases the rate that parity gives; "
            f"{_advice(['rate'], flags)}"
        )
    if has_carry and dividend is not None:
        wanted = flat - _flat(times, carry, horizon)
        if abs(wanted - dividend) * (horizon or times[-1]) > VAGUE_FORWARD:
            warnings.append(
                f"{chain.path}: at a rate of {flat:.4f} the forwards imply a dividend of "
                f"{wanted:.4f}, not the {dividend:g} given"
            )
    expiries = pd.DataFrame(
        {"forward": anchor * np.exp(carry * times), "discount": np.exp(-zero * times)},
        index=stated.index,
    ).assign(source=source)
    return Forwards(market, sources, expiries, warnings)


def by_expiry(chain: Chain, fallback: tuple[float, Carry] | None = None) -> pd.DataFrame:
    """By maturity, the `discount`, the `forward`, and the `doubt` about that as a share.

    They come from parity, else from the file, else from a spot and its carry, or are NaN.
    """
    stated = chain.quotes.groupby("maturity")[["forward", "rate"]].median().astype(float)
    times = stated.index.to_numpy(float)
    parity = _parity(chain, times)
    zero = _parity_rates(parity, times)
    forward, source = _quoted_forwards(parity, stated["forward"].to_numpy(), times, zero)
    found = pd.DataFrame({"forward": forward, "rate": stated["rate"] if zero is None else zero})
    found.index = stated.index
    if fallback:
        spot, carry = fallback
        carried, rate = spot * np.exp(carry.drift(0, times)), carry.rate.accrued(times) / times
        found = found.fillna(pd.DataFrame({"forward": carried, "rate": rate}, times))
    doubt = np.where(source == "parity", DISAGREEMENT, STALE_FORWARD)
    # As a last resort parity serves even where it is vague, as it is among closing prices.
    is_vague = found["forward"].isna()
    own = parity["discount"].clip(*np.exp(-np.outer(USUAL_RATES[::-1], times)))
    discount = pd.Series(np.exp(-found["rate"] * times))
    discount = discount.fillna(own.where(is_vague | (source == "parity")))
    return found.assign(
        forward=found["forward"].fillna(parity["centre"] + parity["level"] / discount),
        discount=discount,
        doubt=np.where(is_vague, 5 * STALE_FORWARD, doubt),
    )


def _check(
    chain: Chain,
    rate: float | None,
    dividend: float | None,
    spot: float | None,
    horizon: float | None,
) -> None:
    for name, number in (("rate", rate), ("dividend", dividend)):
        if number is not None and not abs(number) < 1:
            raise InputError(f"{name} cannot be {number:g}; write a yearly fraction, 0.05 for 5%")
    if spot is not None and not 0 < spot < math.inf:
        raise InputError(f"spot cannot be {spot:g}; it must be above zero")
    if horizon is not None and not 0 < horizon <= 100:
        raise InputError(f"the horizon cannot be {horizon:g} years; it must be in (0, 100]")
    if chain.quotes.empty or not (chain.quotes["maturity"] > 0).all():
        raise InputError(f"{chain.path}: needs quotes, all of which expire after the quote date")


def _parity(chain: Chain, times: Array) -> pd.DataFrame:
    """By expiry, call - put = level - discount * (strike - centre), with standard errors."""
    columns = ["centre", "level", "level_error", "discount", "discount_error"]
    found = pd.DataFrame(np.nan, index=times, columns=columns)
    if chain.in_volatility:
        return found
    live = chain.quotes[chain.quotes["bid"] > 0]
    calls, puts = (live[live["type"] == kind] for kind in ("call", "put"))
    pairs = calls.merge(puts, on=["maturity", "strike"], suffixes=("", "_put"))
    for maturity, rows in pairs.groupby("maturity"):
        strike, bid, ask, put_bid, put_ask = (
            rows[["strike", "bid", "ask", "bid_put", "ask_put"]].to_numpy(float).T
        )
        gap, noise = (bid + ask - put_bid - put_ask) / 2, np.hypot(ask - bid, put_ask - put_bid) / 2
        # One locked quote must not take all the weight.
        noise = np.maximum(noise, max(np.median(noise) / 4, 1e-9 * strike.max()))
        if len(rows) == 1:
            found.loc[maturity] = strike[0], gap[0], noise[0], np.nan, np.nan
            continue
        # Quotes go stale far from the money first, so the line starts from those near it.
        near = np.argsort(abs(gap))[: min(max(len(gap) // 2, 9), 80)]
        centre, level, level_error, slope, slope_error = _robust_line(strike, gap, noise, near)
        found.loc[maturity] = centre, level, level_error, -slope, slope_error
    return found


def _robust_line(x: Array, y: Array, noise: Array, core: Any) -> tuple[float, ...]:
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


def _parity_rates(parity: pd.DataFrame, times: Array) -> Array | None:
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


def _quoted_forwards(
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


def _implied_spot(times: Array, forward: Array) -> float | None:
    """The near forwards extrapolated to today, if they span enough time for that."""
    if len(times) < 2 or times[-1] < 1.1 * times[0]:
        return None
    near = max(3, np.count_nonzero(times <= max(NEAR, 2 * times[0])))
    times, forward = times[:near], forward[:near]
    # The further out, the more that dividends and the curve bend the line.
    noise = 1e-4 + 2e-3 * times
    centre, level, _, slope, _ = _robust_line(times, np.log(forward), noise, slice(None))
    return math.exp(level - slope * centre)


def _flat(times: Array, yearly: Array, horizon: float | None) -> float:
    if horizon is None:
        return float(np.median(yearly[times >= min(MONTH, times[-1])]))
    within = min(max(horizon, times[0]), times[-1])
    return float(np.interp(within, times, yearly * times) / within)


def _undetermined(chain: Chain, names: list[str], parity: pd.DataFrame, flags: bool) -> InputError:
    paired = parity["level"].count()
    if chain.in_volatility:
        cause = "the quotes are volatilities"
    elif not paired:
        cause = "no strike has a bid for both its call and its put"
    elif paired == 1 and names == ["spot"]:
        cause = "only one expiry has both calls and puts"
    else:
        cause = "the pairs of calls and puts are too few or too widely quoted"
    return InputError(
        f"{chain.path}: neither put-call parity nor the file gives the {' or '.join(names)}: "
        f"{cause}; {_advice(names, flags)}"
    )


def _advice(names: list[str], flags: bool) -> str:
    if flags:
        return "pass " + " and ".join(f"`--{name}`" for name in names)
    return "set " + " and ".join(f"`{name}`" for name in names) + " under [market] in the case file"
