"""Forwards and discounts by expiry, and the market that they imply."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.contracts.listed import SAME_TIME
from superhedge.errors import InputError
from superhedge.market.chain import Chain
from superhedge.market.lumps import Drops, find_lumps, kept
from superhedge.market.parity import (
    NO_UNIT,
    USUAL_RATES,
    VAGUE_FORWARD,
    parity_lines,
    parity_rates,
    quoted_forwards,
    robust_line,
)
from superhedge.pricing.carry import Carry, Curve

NEAR = 0.25  # spot is extrapolated from the forwards of this many years
MONTH = 1 / 12  # yearly rates over less than this are mostly noise
DISAGREEMENT = 0.002  # spots further apart than this share get a warning
STALE_FORWARD = 0.01  # how far off, as a share, a forward may be that is not from parity
FLAT = 2e-6  # a curve that moves no forward by this share is written as a number
FIRST_DIVIDEND = (
    ". If a dividend before the first expiry explains it, list that in market.dividends"
)


@dataclass(frozen=True)
class Forwards:
    """`expiries` has `forward`, `discount` and `source`, indexed by maturity.

    `market` is the table of a case file, and `sources` says where each of its numbers came from.
    Its rates are flat; `curved` is the same table with those that no caller gave as curves.
    """

    market: dict[str, Any]
    sources: dict[str, str]
    expiries: pd.DataFrame
    warnings: list[str]
    curved: dict[str, Any]

    @property
    def curves(self) -> dict[str, list[list[float]]]:
        """Zero rates through every expiry's discount and forward."""
        times = self.expiries.index.to_numpy(float)
        discount, forward = self.expiries[["discount", "forward"]].to_numpy(float).T
        rate, dividend = -np.log([discount, discount * forward / self.market["spot"]]) / times
        return {"rate": np.c_[times, rate].tolist(), "dividend": np.c_[times, dividend].tolist()}

    @property
    def carry(self) -> Carry:
        return Carry(Curve(self.curves["rate"]), Curve(self.curves["dividend"]))


def infer(
    chain: Chain,
    *,
    rate: Any = None,
    dividend: Any = None,
    spot: float | None = None,
    horizon: float | None = None,
    drops: Drops = (),
    flags: bool = False,
) -> Forwards:
    """Take each number from the caller, else from put-call parity, else from the file.

    The flat rate and dividend give the discount and forward at `horizon`; without one they are
    those of the median expiry. Given rates may be curves, and `drops` are the known discrete
    dividends. `flags` spells advice as flags, not as [market] keys.
    """
    _check(chain, rate, dividend, spot, horizon)
    given = {"spot": spot, "rate": rate, "dividend": dividend}
    sources = {name: "given" for name, number in given.items() if number is not None}
    if chain.dealer:
        sources = dict.fromkeys(given, "the sheet") | sources
        return _of_a_sheet(chain.under(spot, rate, dividend), sources, horizon)
    stated = chain.quotes.groupby("maturity")[["forward", "rate"]].median().astype(float)
    times = stated.index.to_numpy(float)
    parity = parity_lines(chain, times)
    yields = None if dividend is None else Curve(dividend).accrued(times) / times

    zero: Array | None = None
    if rate is not None:
        zero = Curve(rate).accrued(times) / times
    elif (zero := parity_rates(parity, times)) is not None:
        sources["rate"] = "put-call parity"
    elif (known := stated["rate"].dropna()).size:
        zero, sources["rate"] = np.interp(times, known.index, known), "the file's rates"

    forward, source = quoted_forwards(parity, stated["forward"].to_numpy(), times, zero)
    quoted, forward = np.isfinite(forward), forward / kept(drops, times)
    by_parity = source == "parity"
    trusted = by_parity.sum() >= min(2, max(quoted.sum(), 1))
    origin, used = ("put-call parity", by_parity) if trusted else ("the file's forwards", quoted)
    doubt = np.where(by_parity, parity["level_error"] / forward, 0.0)[used]
    prepaid = (forward * np.exp(-(0 if zero is None else zero) * times))[used]
    lumps = find_lumps(times[used], prepaid, doubt, spot or chain.spot)
    warnings = []
    if lumps and not (spot or chain.spot) and used.sum() > 4 and lumps[0].start == times[used][0]:
        warnings.append(
            f"{chain.path}: the first forward lies {lumps.pop(0).share:.1%} above the others, "
            f"and is taken to be stale; if a dividend follows it, {_advice(['spot'], flags)}"
        )
    unlumped = forward / kept([(x.end, x.share) for x in lumps], times)
    implied = _implied_spot(times[used], unlumped[used])
    if implied is None and used.any() and zero is not None and yields is not None:
        implied = float((forward * np.exp((yields - zero) * times))[used][0])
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

    if has_carry:
        carry = np.interp(times, times[quoted], np.log(forward / anchor)[quoted] / times[quoted])
        source[~quoted] = "interpolated"
        if zero is None:
            assert yields is not None
            zero, sources["rate"] = carry + yields, f"{origin} and the dividend"
        sources.setdefault("dividend", origin if anchor == implied else f"{origin} and the spot")
        if implied is None:
            warnings.append(
                f"{chain.path}: the forwards are too few to imply a spot, so the "
                f"{'rate' if dividend is not None else 'dividend'} rests on the stated spot "
                f"{anchor:.6g}; if that is stale, {_advice(['spot'], flags)}"
            )
    else:
        assert zero is not None and yields is not None
        carry, source[:] = zero - yields, "spot and rates"

    flat = float(rate) if isinstance(rate, int | float) else _flat(times, zero, horizon)
    market: dict[str, Any] = {
        "spot": float(spot or anchor),
        "rate": flat,
        "dividend": flat - _flat(times, carry if yields is None else zero - yields, horizon),
    } | ({"dividend": float(dividend)} if isinstance(dividend, int | float) else {})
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
            + (FIRST_DIVIDEND if claimed > implied else "")
        )
    if chain.looks_american and sources["rate"] == "put-call parity":
        warnings.append(
            f"{chain.path}: early exercise biases the rate that parity gives; "
            f"{_advice(['rate'], flags)}"
        )
    if has_carry and dividend is not None:
        wanted = flat - _flat(times, carry, horizon)
        if abs(wanted - market["dividend"]) * (horizon or times[-1]) > VAGUE_FORWARD:
            warnings.append(
                f"{chain.path}: at a rate of {flat:.4f} the forwards imply a dividend of "
                f"{wanted:.4f}, not the {market['dividend']:g} given"
            )
    expiries = pd.DataFrame(
        {
            "forward": anchor * np.exp(carry * times) * kept(drops, times),
            "discount": np.exp(-zero * times),
        },
        index=stated.index,
    ).assign(source=source)
    lumps = [lump for lump in lumps if lump.start < (horizon or math.inf)]
    warnings += [f"{chain.path}: {lump.question(chain.date)}" for lump in lumps]
    curved = market | {"rate": _curve(times, zero, flat) if rate is None else rate}
    if dividend is None:
        # A lump is a dividend of unknown date, unless the caller has listed the dividends.
        lumps = [] if drops else [x for x in lumps if x.end <= (horizon or math.inf) + SAME_TIME]
        rest = zero - carry + np.log(kept([(x.end, x.share) for x in lumps], times)) / times
        curved["dividend"] = _curve(times, rest, _flat(times, rest, horizon))
        curved |= {"dividends": [lump.as_dividend() for lump in lumps]} if lumps else {}
    return Forwards(market, sources, expiries, warnings, curved)


def _of_a_sheet(chain: Chain, sources: dict[str, str], horizon: float | None) -> Forwards:
    """Nothing is inferred: the market is the one in which its deltas became strikes."""
    assert chain.dealer
    stated = chain.quotes.groupby("maturity")[["forward", "rate"]].first()
    times, rates = stated.index.to_numpy(float), chain.dealer.rates
    expiries = stated[["forward"]].assign(discount=np.exp(-stated["rate"] * times), source="sheet")
    flat = {
        name: _flat(times, Curve(x).accrued(times) / times, horizon) if np.ndim(x) else x
        for name, x in rates.items()
    }
    market = {"spot": chain.spot, **flat} | ({"date": chain.date} if chain.date else {})
    return Forwards(market, sources, expiries, [], market | rates)


def _curve(times: Array, yearly: Array, flat: float) -> float | list[list[float]]:
    """A number where one will do. Over a day or two, noise can pass for a rate of 100%."""
    usable = abs(yearly) < 1
    if abs((yearly - flat) * times).max() < FLAT or not usable.any():
        return flat
    return np.column_stack([times, yearly.round(9)])[usable].tolist()


def by_expiry(chain: Chain, fallback: tuple[float, Carry] | None = None) -> pd.DataFrame:
    """By maturity, the `discount`, the `forward`, and the `doubt` about that as a share.

    They come from parity, else from the file, else from a spot and its carry, or are NaN.
    """
    stated = chain.quotes.groupby("maturity")[["forward", "rate"]].median().astype(float)
    times = stated.index.to_numpy(float)
    parity = parity_lines(chain, times)
    zero = parity_rates(parity, times)
    forward, source = quoted_forwards(parity, stated["forward"].to_numpy(), times, zero)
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
    rate: Any,
    dividend: Any,
    spot: float | None,
    horizon: float | None,
) -> None:
    for name, number in (("rate", rate), ("dividend", dividend)):
        if isinstance(number, int | float) and not abs(number) < 1:
            raise InputError(f"{name} cannot be {number:g}; write a yearly fraction, 0.05 for 5%")
    if spot is not None and not 0 < spot < math.inf:
        raise InputError(f"spot cannot be {spot:g}; it must be above zero")
    if horizon is not None and not 0 < horizon <= 100:
        raise InputError(f"the horizon cannot be {horizon:g} years; it must be in (0, 100]")
    if chain.quotes.empty or not (chain.quotes["maturity"] > 0).all():
        raise InputError(f"{chain.path}: needs quotes, all of which expire after the quote date")


def _implied_spot(times: Array, forward: Array) -> float | None:
    """The near forwards extrapolated to today, if they span enough time for that."""
    if len(times) < 2 or times[-1] < 1.1 * times[0]:
        return None
    near = max(3, np.count_nonzero(times <= max(NEAR, 2 * times[0])))
    times, forward = times[:near], forward[:near]
    # The further out, the more that dividends and the curve bend the line.
    noise = 1e-4 + 2e-3 * times
    centre, level, _, slope, _ = robust_line(times, np.log(forward), noise, slice(None))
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
        + "".join(f". The column {text}" for text in chain.warnings if NO_UNIT in text)
    )


def _advice(names: list[str], flags: bool) -> str:
    if flags:
        return "pass " + " and ".join(f"`--{name}`" for name in names)
    return "set " + " and ".join(f"`{name}`" for name in names) + " under [market] in the case file"
