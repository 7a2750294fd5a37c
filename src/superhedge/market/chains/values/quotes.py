"""Decide whether quotes are prices, volatilities or coins, and the scale of the strikes."""

import math
import re
from dataclasses import dataclass, replace

import pandas as pd

from superhedge.files.text import shown
from superhedge.market.chain import CONTRACT, ChainOptions
from superhedge.market.chains.columns import units
from superhedge.market.chains.columns.layout import Layout
from superhedge.market.chains.reading import Reading
from superhedge.market.chains.values import evidence, splits

_MOST_COINS = 5.0  # No option is worth more units of its underlying.
_MOST_PERCENT = 400.0  # the highest plausible volatility
_LEAST_VOLATILITY = 0.015  # Lower ones under (%) are more likely fractions.
_WIDEST_SMILE = 6.0  # the highest over the lowest volatility of an expiry
PERCENT_FROM, _FRACTION_TO = 5.0, 2.0  # A median volatility in between may be either.


@dataclass(frozen=True)
class _Trial:
    """One reading of the quotes as prices, and what the data say to it."""

    frame: pd.DataFrame
    scale: float
    in_coin: bool
    objection: str | None
    proved: bool


def settle(layout: Layout, frame: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, bool]:
    """The quotes as currency prices or as volatility fractions, and whether they are the latter."""
    options = reading.options
    column = layout.legs[0].columns[layout.quoted[-1]]
    header, cells = reading.table.header[column], "".join(reading.table.texts(column)[:500])
    labelled = "volatility" in layout.quoted[-1]
    unit = layout.unit(layout.quoted[-1])
    if options.quotes in ("volatility", "percent") or (labelled and not options.quotes):
        frame = _scaled_to_level(frame, reading)
        if reading.grid and not options.quotes:
            _check_grid(frame, reading)
        if unit in units.SHARES:
            return _as_stated(frame, header, "%" in cells, reading), True
        if unit:
            reading.warn(f"{shown(header)} says {unit}, but is read as volatilities, as given")
        return _as_fractions(frame, header, reading), True
    if labelled:
        advice = options.column_advice("price")
        reading.missing.append(f"{shown(header)} holds volatilities; to read prices, {advice}")
        return frame, False
    if unit in units.SHARES and "%" not in cells and _is_money_as_written(frame, header):
        reading.warn(f"{shown(header)} seems to say {unit}, but put-call parity shows currency")
        frame = _times(frame, units.divisor_of(header))
    elif unit in units.SHARES:
        frame = _from_shares(frame, header, layout.quoted == ("price",), reading)
    elif unit == "coin" and options.quotes == "price":
        reading.warn(f"{shown(header)} says coin, but is read as currency, as given")
    elif unit == "currency" and options.quotes == "coin":
        reading.warn(f"{shown(header)} says currency, but is read as coin, as given")
    elif unit and not options.quotes:
        # The header settles what the flag would. The lists of what was found stay shared.
        quotes = "coin" if unit == "coin" else "price"
        reading = replace(reading, options=replace(options, quotes=quotes))
    # Nobody quotes volatilities under Bid beside an IV column, a symbol or a currency sign.
    is_money = (
        bool(unit)
        or layout.has_volatility
        or "symbol" in layout.legs[0].columns
        or bool(re.search("price|px|premium|settle", header.lower()))
        or bool(re.search("[$€£]", header + cells))
    )
    return _as_prices(frame, header, is_money, reading), False


def _scaled_to_level(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    options = reading.options
    for scale in [options.strike_scale] if options.strike_scale else [1.0, 0.001]:
        scaled = _scaled(frame, scale)
        if not evidence.far_from_strikes(scaled):
            _note_scale(scale, reading)
            return scaled
    reading.missing.append(
        f"the strikes are nowhere near the underlying's {frame['level'].median():g}; "
        f"{options.advice('strike_scale', 'FACTOR')}, or {options.advice('spot', 'PRICE')}"
    )
    return frame


def _scaled(frame: pd.DataFrame, scale: float) -> pd.DataFrame:
    return frame if scale == 1 else frame.assign(strike=(frame["strike"] * scale).round(9))


def _note_scale(scale: float, reading: Reading) -> None:
    if scale != 1 and not reading.options.strike_scale:
        reading.notes.append("the strikes are in thousandths, and were divided by 1000")


def _check_grid(frame: pd.DataFrame, reading: Reading) -> None:
    """Unless its title says what a grid holds, the numbers must be unlike prices."""
    if re.search(r"\b(?:i?vols?|iv|volatilit\w+)\b", reading.caption, re.IGNORECASE):
        return
    smiles = frame.groupby("maturity")["ask"]
    is_steep = (smiles.max() / smiles.min()).max() > _WIDEST_SMILE
    if smiles.ngroups < 2 or is_steep or evidence.rises_with_maturity(frame):
        reading.ask("the grid may hold prices or volatilities", "quotes", "volatility", "price")


def _as_stated(frame: pd.DataFrame, header: str, has_signs: bool, reading: Reading) -> pd.DataFrame:
    """Volatilities that their unit has made fractions already."""
    typical, quotes = frame["ask"].median(), reading.options.quotes
    if not has_signs and units.named(header) == "percent" and typical < _LEAST_VOLATILITY:
        cause = f"{shown(header)} says percent, but is typically {100 * typical:.3g}"
        if quotes == "volatility":
            reading.warn(f"{cause}, and is read as fractions")
            return _times(frame, 100)
        if not quotes:
            advice = reading.options.advice
            reading.missing.append(
                f"{cause}; for fractions, {advice('quotes', 'volatility')}, and for percent, "
                + advice("quotes", "percent")
            )
    elif 100 * typical > _MOST_PERCENT:
        cause = f"{shown(header)} gives a typical volatility of {typical:.0%}"
        reading.missing.append(f"{cause}; correct the unit in its header")
    return frame


def _times(frame: pd.DataFrame, factor: float | pd.Series) -> pd.DataFrame:
    return frame.assign(bid=frame["bid"] * factor, ask=frame["ask"] * factor)


def _is_money_as_written(frame: pd.DataFrame, header: str) -> bool:
    """Whether parity holds for the bare numbers, and fails for them as shares of the spot."""
    frame, divisor = frame.drop_duplicates(CONTRACT), units.divisor_of(header)
    discount = evidence.parity_discount(_times(frame, divisor))
    as_shares = discount * frame["index"].median() / divisor
    return bool(0.85 < discount < 1.05 and (as_shares < 0.6 or as_shares > 1.1))


def _from_shares(
    frame: pd.DataFrame, header: str, is_price: bool, reading: Reading
) -> pd.DataFrame:
    """Prices in money, from shares of the spot or the forward."""
    base = "forward" if units.of_forward(header) else "spot"
    if not (is_price or reading.options.quotes or base in units.words(header)):
        cause = f"{shown(header)} may hold volatilities, or prices as shares of the spot"
        reading.ask(cause, "quotes", "volatility", "price")
    elif (level := frame["forward" if base == "forward" else "index"]).isna().any():
        cause = f"{shown(header)} holds shares of the {base}, which is not in the file"
        options = reading.options
        need = options.advice("spot", "PRICE") if base == "spot" else options.column_advice(base)
        reading.missing.append(f"{cause}; {need}")
    else:
        reading.note(f"the prices are read as shares of the {base}")
        return _times(frame, level)
    reading.stop_if_missing()
    return frame


def _as_fractions(frame: pd.DataFrame, header: str, reading: Reading) -> pd.DataFrame:
    typical = frame["ask"].median()
    if typical > _MOST_PERCENT or (
        evidence.parity_discount(frame.drop_duplicates(CONTRACT)) > 0.7
        and frame["ask"].max() > 10 * frame["ask"].min()
    ):
        reading.ask(f"{shown(header)} looks like prices, not volatilities", "quotes", "price")
    if reading.options.quotes == "percent" or typical >= PERCENT_FROM:
        reading.notes.append("the volatilities are in percent, and were divided by 100")
        return frame.assign(bid=frame["bid"] / 100, ask=frame["ask"] / 100)
    if typical > _FRACTION_TO and not reading.options.quotes:
        cause = f"a typical volatility of {typical:g} may be a fraction or a percentage"
        reading.ask(cause, "quotes", "volatility", "percent")
    return frame


def _as_prices(frame: pd.DataFrame, header: str, is_money: bool, reading: Reading) -> pd.DataFrame:
    options = reading.options
    frame = _with_types(frame, reading)
    small = frame["ask"].quantile(0.95) < _MOST_COINS
    if not small:
        spot = frame["index"].median()
        frame = splits.keep_one_level(frame, spot if spot > 0 else None, reading)
    is_implied = small and is_money and frame["index"].isna().all()
    if is_implied:
        frame = frame.assign(index=_spot_of_forwards(frame))
    has_index = frame["index"].notna().all()
    if options.quotes == "coin" and not has_index:
        reading.ask("prices in coin need the coin's price", "spot", "PRICE")
        return frame
    readings = [(options.strike_scale or 1.0, options.quotes == "coin")]
    # Without a level, prices in a coin worth 1000 look just like strikes in thousandths.
    if not options.strike_scale and (frame["level"].notna().any() or not small or options.quotes):
        readings.append((0.001, options.quotes == "coin"))
    if not options.quotes and small and has_index:
        readings.append((options.strike_scale or 1.0, True))
    trials = []
    for scale, in_coin in readings:
        trials.append(_try(frame, scale, in_coin, is_money or bool(options.quotes)))
        if trials[-1].proved:
            break
    chosen = trials[-1] if trials[-1].proved else trials[0]
    if not chosen.proved and options.quotes and chosen.objection and options.strike_scale:
        reading.warnings.append(f"the quotes do not look like prices: {chosen.objection}")
    elif not chosen.proved and (chosen.objection or not options.quotes):
        reading.missing.append(_doubt(frame, header, chosen.objection, options))
        return frame
    _note_scale(chosen.scale, reading)
    if not chosen.in_coin:
        return chosen.frame
    reading.warnings.append(
        "the prices are in coin, and were converted to the strike's currency at the index price "
        f"(about {frame['index'].median():.6g}{', from the nearest forwards' * int(is_implied)})"
    )
    return chosen.frame.assign(
        rate=float("nan"), coin_price=frame["index"]
    )  # Its rate is the coin's.


def _spot_of_forwards(frame: pd.DataFrame) -> float:
    """Carry the first two forwards back to today. NaN without two."""
    forwards = frame.groupby("maturity")["forward"].median().dropna()
    if len(forwards) < 2:
        return math.nan
    (near, first), (far, second) = forwards.iloc[:2].items()
    return float(first * (first / second) ** (near / (far - near)))


def _with_types(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Where nothing names the type, calls are what falls with the strike."""
    options = reading.options
    if not (is_untyped := frame["type"] == "").any():
        return frame
    untyped = frame[is_untyped].drop_duplicates(["maturity", "strike", "leg"])
    kinds = {leg: evidence.shape(rows).type for leg, rows in untyped.groupby("leg")}
    if all(kinds.values()) and len(set(kinds.values())) == len(kinds):
        found = " and then ".join(f"{kind}s" for kind in kinds.values())
        reading.notes.append(f"read as {found}, from how the prices move with the strike")
        return frame.assign(type=frame["leg"].map(kinds).fillna(frame["type"]))
    if len(kinds) == 2:
        advice = options.column_advice("call_bid", "call_ask", "put_bid", "put_ask")
    else:
        advice = f"{options.advice('type', 'call', 'put')}, or {options.column_advice('type')}"
    unless = "" if options.quotes else " (volatilities need no type)"
    reading.missing.append(f"nothing tells calls from puts{unless}; {advice}")
    return frame


def _try(frame: pd.DataFrame, scale: float, in_coin: bool, is_money: bool) -> _Trial:
    frame = _scaled(frame, scale)
    if in_coin:
        frame = _times(frame, frame["index"])
    typed = frame.loc[frame["type"] != "", [*CONTRACT, "bid", "ask"]].drop_duplicates(CONTRACT)
    shapes = {str(kind): evidence.shape(rows) for kind, rows in typed.groupby("type")}
    discount = evidence.parity_discount(typed)
    objection = _objection(frame, shapes, discount)
    if objection or not shapes:
        return _Trial(frame, scale, in_coin, objection, False)
    top, has_level = frame["ask"].max(), frame["level"].notna().any()
    spread = max(shape.spread for shape in shapes.values())
    not_volatility = (
        is_money
        or (top > _MOST_PERCENT and not in_coin)
        or (spread > (4 if has_level else 6) and all(s.type for s in shapes.values()))
        or evidence.rises_with_maturity(typed)
    )
    in_strike_units = any(shape.steepest > 0.1 for shape in shapes.values()) or (
        has_level and top > _MOST_COINS and not in_coin
    )
    proved = discount > 0.7 or bool(not_volatility and in_strike_units)
    return _Trial(frame, scale, in_coin, None, proved)


def _objection(
    frame: pd.DataFrame, shapes: dict[str, evidence.Shape], discount: float
) -> str | None:
    if evidence.far_from_strikes(frame):
        return f"the strikes are nowhere near the underlying's {frame['level'].median():g}"
    for kind, shape in shapes.items():
        wrong, verb = (shape.rising, "rise") if kind == "call" else (shape.falling, "fall")
        if wrong > max(1, 0.3 * (shape.rising + shape.falling)):
            return f"the {kind}s {verb} with the strike"
        if shape.steepest > 1.5:
            return "they change by more than the strike does"
    if discount < 0.4 or discount > 1.3:
        return "calls and puts are far from parity"
    return evidence.broken_bound(frame)


def _doubt(frame: pd.DataFrame, header: str, objection: str | None, options: ChainOptions) -> str:
    found = f"the quotes in {shown(header)} (typically {frame['ask'].median():.4g})"
    if objection:
        cause = f"{found} cannot be currency prices as read: {objection}"
    else:
        cause = f"{found} may be implied volatilities, or prices in currency or in coin"
    if not options.quotes:
        kinds = ("volatility", "coin") if objection else ("volatility", "price", "coin")
        cause += "; " + options.advice("quotes", *kinds)
        if frame["index"].isna().any() and frame["ask"].median() < 1:
            cause += f" (for coin, also {options.advice('spot', 'PRICE')})"
    if objection:
        cause += (
            f". If they are prices, check the types and the spot; to rescale the strikes (1 "
            f"keeps them), {options.advice('strike_scale', 'FACTOR')}"
        )
        cause += "" if options.quotes else f" and {options.advice('quotes', 'price')}"
    return cause
