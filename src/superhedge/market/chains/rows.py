"""From a table and its layout to one row for each option, with the values as written."""

import datetime
import re
from functools import cache

import numpy as np
import pandas as pd

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.files import Table, normalise
from superhedge.files.numbers import MISSING
from superhedge.files.text import shown
from superhedge.market.chain import ChainOptions
from superhedge.market.chains import symbols, titles
from superhedge.market.chains.layout import Layout, Leg
from superhedge.market.chains.reading import Reading, listing, refuse

_NUMBERS = ("strike", "spot", "underlying", "forward", "rate", "dividend", "open_interest")
_EPOCH = re.compile(r"([1-9]\d{9})(?:\d{3}){0,3}(?:\.\d+)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?[.\d]* ?([ap]m)?", re.IGNORECASE)
_TENOR = re.compile(r"(\d+) ?([dwmy])[a-z]{0,5}", re.IGNORECASE)
_TENOR_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def extract(layout: Layout, reading: Reading) -> pd.DataFrame:
    """`expiry`, `maturity`, `years`, `date` and `strike` are there only if the file gives them."""
    table, options = reading.table, reading.options
    numbers = cache(lambda column: _numbers(table, column))
    frames = []
    for index, (leg, side) in enumerate(zip(layout.legs, titles.sides(table), strict=False)):
        data: dict[str, object] = {"line": table.lines, "leg": index}
        columns = leg.columns
        data |= {name: numbers(columns[name]) if name in columns else np.nan for name in _NUMBERS}
        if "underlying" not in columns and {"underlying_bid", "underlying_ask"} <= set(columns):
            bid, ask = numbers(columns["underlying_bid"]), numbers(columns["underlying_ask"])
            data["underlying"] = np.where(bid > 0, (bid + ask) / 2, np.nan)
        data["bid"] = numbers(columns[layout.quoted[0]]) if layout.quoted else np.nan
        data["ask"] = numbers(columns[layout.quoted[-1]]) if layout.quoted else np.nan
        for name in ("symbol", "root", "style"):
            data[name] = table.texts(columns[name]) if name in columns else ""
        for name, read in (("settlement", _settlements), ("multiplier", _sizes)):
            data[name] = read(table, columns[name]) if name in columns else ""
        data["time"] = _times(table.texts(columns["time"])) if "time" in columns else 0.0
        if "date" in columns:
            data["date"] = _dates(table, columns["date"])
        data |= _expiries(table, leg, options)
        if "type" in columns:
            strikes = numbers(columns["strike"]) if "strike" in columns else np.ones(len(table))
            data["type"] = _types(table, columns["type"], strikes)
        else:
            titled = side if len(layout.legs) == 2 else titles.types(table)
            data["type"] = leg.side or titled or ""
        frame = pd.DataFrame(data)
        if "type" in columns:
            frame = reading.drop(frame, frame["type"] == "", "not an option")
        if "symbol" in columns:
            frame = _with_symbols(table, frame, leg, options)
        elif "strike" in columns:
            for row in frame.index[~(frame["strike"] > 0) & (frame["ask"] > 0)]:
                raise table.error(row, "has a quote but no strike above zero", columns["strike"])
        else:
            reading.missing.append(
                f"no column gives the strike; {options.column_advice('strike')}. "
                f"The columns are {listing(table)}"
            )
        frames.append(frame)
    if all(frame.empty for frame in frames):
        raise table.error(None, "no row is a call or a put with a strike")
    return pd.concat(frames, ignore_index=True)


def _numbers(table: Table, column: int) -> Array:
    values = table.numbers(column, required=False)
    refuse(table, column, np.abs(values) > 1e15, "is too large")
    return values


def _settlements(table: Table, column: int) -> list[str]:
    texts = ["" if text.lower() in MISSING else text for text in table.texts(column)]
    if "amsettle" not in table.names[column]:
        return texts
    return ["AM" if text[:1].lower() in ("1", "t", "y", "a") else "PM" for text in texts]


def _sizes(table: Table, column: int) -> list[str]:
    """Each multiplier in one spelling: "100" for 100.0 or "100 shares", a word, or ""."""
    texts = table.texts(column)
    try:
        numbers = table.numbers(column, required=False).tolist()
    except InputError:
        found = (re.findall(r"\d+(?:\.\d+)?", re.sub(r",(?=\d{3})", "", text)) for text in texts)
        numbers = [float(digits[0]) if len(digits) == 1 else np.nan for digits in found]
    words = ("" if text.lower() in MISSING else text.upper() for text in texts)
    return [
        word if np.isnan(number) else f"{number:.10g}" * (number > 0)
        for number, word in zip(numbers, words, strict=True)
    ]


def _types(table: Table, column: int, strikes: Array) -> list[str]:
    """Futures and totals, which have neither a type nor a strike, get ""."""
    texts = table.texts(column)
    kinds = {text: symbols.TYPES.get(normalise(text)) for text in dict.fromkeys(texts)}
    refuse(table, column, (strikes > 0) & [not kinds[x] for x in texts], "is not call or put")
    return [kinds[text] or "" for text in texts]


def _dates(table: Table, column: int) -> list[datetime.date]:
    """Dates as written, or the UTC dates of Unix times in seconds or finer."""
    texts = table.texts(column)
    if not all(map(_EPOCH.fullmatch, texts)):
        return table.dates(column)
    return [datetime.datetime.fromtimestamp(int(text[:10]), datetime.UTC).date() for text in texts]


def _times(texts: list[str]) -> list[float]:
    """Numbers that put the snapshots of one day in order."""

    def seconds(text: str) -> float:
        if epoch := _EPOCH.fullmatch(text):
            return float(epoch[1])
        if not (clock := _CLOCK.search(text)):
            return 0.0
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        return hour * 3600.0 + int(clock[2]) * 60 + int(clock[3] or 0)

    return list(map(cache(seconds), texts))


def _expiries(table: Table, leg: Leg, options: ChainOptions) -> dict[str, object]:
    """Expiry dates and times to expiry. Either may stand under a header such as Maturity."""
    found: dict[str, object] = {}
    for meaning in ("expiry", "maturity"):
        if (column := leg.columns.get(meaning)) is None:
            continue
        texts = table.texts(column)
        if all(map(_TENOR.fullmatch, set(texts))):
            tenors = (_TENOR.findall(text)[0] for text in texts)
            found["years"] = [int(count) * _TENOR_YEARS[unit.lower()] for count, unit in tenors]
        elif not any(re.fullmatch(r"\d\d? \w{3}|\w{3} \d\d?", text) for text in set(texts)):
            if _EPOCH.fullmatch(texts[0]) or table.holds_dates(column):
                found.setdefault("expiry", _dates(table, column))
            else:
                found |= {"maturity": _spans(table, column), "maturity_column": column}
        # Otherwise it lacks a year or a day, as "Jan 19" does, and a heading must supply it.
    if "expiry" not in found and "symbol" not in leg.columns:
        headed = None if options.expiry else titles.expiries(table, options.table)
        if expiry := options.expiry or headed:
            found["expiry"] = expiry
    return found


def _spans(table: Table, column: int) -> Array:
    spans = table.numbers(column)
    refuse(table, column, spans > 36_500, "is neither a full date nor a time to expiry")
    return spans


def _with_symbols(
    table: Table, frame: pd.DataFrame, leg: Leg, options: ChainOptions
) -> pd.DataFrame:
    """Take the terms from the symbols, and stop where other columns contradict them."""
    column = leg.columns["symbol"]
    texts = table.texts(column)
    contracts = [symbols.parse(texts[row]) for row in frame.index.tolist()]
    complete = "strike" in leg.columns and "expiry" in frame and (frame["type"] != "").all()
    if None in contracts:
        if complete:
            return frame.assign(ticker=frame["root"], root=[c.root if c else "" for c in contracts])
        for row, contract, ask in zip(frame.index, contracts, frame["ask"], strict=True):
            if contract is None and (ask > 0 or texts[row].lower() not in MISSING):
                cause = f"{shown(texts[row])} is not a contract symbol like SPX260320C06600000"
                raise table.error(row, cause, column)
        frame = frame[[contract is not None for contract in contracts]]
    terms = pd.DataFrame(filter(None, contracts), frame.index, list(symbols.Contract._fields))
    ratio = frame["strike"] / terms["strike"]
    agree = np.isclose(ratio, 1e-3) | np.isclose(ratio, 1, rtol=1e-3) | np.isclose(ratio, 1e3)
    clashes = {
        "type": (frame["type"] != "") & (frame["type"] != terms["type"]),
        "strike": ratio.notna() & ~agree,
    }
    if "expiry" in frame:  # Old symbols carry the Saturday after the last trading day.
        pairs = zip(frame["expiry"], terms["expiry"], strict=True)
        clashes["expiry"] = pd.Series([abs((a - b).days) > 3 for a, b in pairs], frame.index)
    for name, clash in clashes.items():
        for row in frame.index[clash]:
            cause = f"{shown(texts[row])} disagrees with the row's {name}, {frame[name][row]}"
            raise table.error(row, cause, column)
    # The symbol settles a column in thousandths, unless the user's scale is yet to be applied.
    by_column = ratio.notna() if options.strike_scale else ratio < 1.5
    return frame.assign(
        type=terms["type"],
        strike=frame["strike"].where(by_column, terms["strike"]),
        expiry=frame.get("expiry", terms["expiry"]),
        ticker=frame["root"],
        root=terms["root"],
    )
