"""Read an option chain as it was downloaded."""

from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.files.text import shown
from superhedge.market.chain import COLUMNS, CONTRACT, Chain, ChainOptions
from superhedge.market.chains import cleaning, rows, series, timing, titles, units
from superhedge.market.chains.evidence import american_evidence
from superhedge.market.chains.headers import LAST_TRADES, senses
from superhedge.market.chains.layout import Layout, open_table, recognise
from superhedge.market.chains.reading import Reading

_SAME_LEVEL = 0.003  # An underlying that differs by more between expiries is a future.
_MOST_RATE = 0.25  # A higher rate is in percent.


def read(path: Path, options: ChainOptions) -> Chain:
    """Read the file, or raise one InputError that names all it leaves open."""
    table = open_table(path, options)
    if not len(table):
        raise table.error(None, "has a header but no quotes")
    reading = Reading(table, options)
    layout = recognise(reading)
    frame = rows.extract(layout, reading)
    is_complete = not reading.missing
    if table.notes:
        line, text = table.notes[0]
        reading.notes.append(
            f"lines of one cell are no quotes: {len(table.notes)}, from line {line} ({shown(text)})"
        )

    frame = cleaning.keep_one_underlying(frame, reading)
    frame = timing.keep_one_date(frame, reading)
    frame, date = timing.with_maturities(frame, reading)
    if not is_complete or frame["maturity"].isna().any():
        reading.stop_if_missing()
    if options.expiry:
        frame = reading.drop(frame, frame["expiry"] != options.expiry, "other expiry")
    frame = cleaning.drop_unusable(frame, reading)
    _stop_if_empty(frame, reading)
    frame, multiplier = series.keep_one_multiplier(frame, reading)
    frame = series.with_series(frame)

    if options.type and len(layout.legs) == 1:
        frame = frame.assign(type=frame["type"].replace("", options.type))
    frame, spot = _with_levels(frame, reading)
    frame = cleaning.drop_duplicates(frame, reading)
    frame, in_volatility = units.settle(layout, frame, reading)
    reading.stop_if_missing()
    listed = _with_rates(frame, spot if in_volatility else None, reading)
    # Other series, or two sides without a type.
    frame = reading.drop(listed, listed.duplicated(CONTRACT), "duplicate")

    if reason := american_evidence(frame, spot, in_volatility):
        reading.warnings.append(f"the options look American, but are priced as European: {reason}")
    if options.type:
        listed = listed[listed["type"].isin([options.type, ""])]
        frame = reading.drop(frame, ~frame["type"].isin(listed["type"]), "other type")
        _stop_if_empty(frame, reading)
    _remark_on_single_quotes(layout, reading)
    return Chain(
        path=path,
        date=date,
        spot=spot,
        quotes=_as_quotes(frame),
        in_volatility=in_volatility,
        dropped=reading.dropped,
        warnings=reading.warnings,
        layout=layout.describe(),
        columns=layout.headers(table),
        notes=reading.notes,
        looks_american=reason is not None,
        multiplier=multiplier,
        series={str(name): _as_quotes(own) for name, own in listed.groupby("series") if name},
    )


def _as_quotes(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop_duplicates(CONTRACT).sort_values(CONTRACT, ignore_index=True)[list(COLUMNS)]


def _stop_if_empty(frame: pd.DataFrame, reading: Reading) -> None:
    if frame.empty:
        counts = ", ".join(f"{count} {rule}" for rule, count in reading.dropped.items())
        reading.stop_if_missing(f"no quote is left after dropping {counts}")


def _with_levels(frame: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, float | None]:
    """The spot, and for each row the `index` that converts coins and the `level` for bounds."""
    spots, underlying, forward = (
        frame[name].where(frame[name] > 0) for name in ("spot", "underlying", "forward")
    )
    by_expiry = underlying.groupby(frame["maturity"]).median()
    if by_expiry.max() > (1 + _SAME_LEVEL) * by_expiry.min():
        reading.notes.append("the underlying's price differs by expiry, so it is the forward")
        forward = forward.fillna(underlying)
    elif spots.isna().all():
        spots = underlying
    spot = reading.options.spot
    if spots.notna().any():
        # Of several snapshots the latest is kept, so its spot is the one that counts.
        latest = frame.groupby(CONTRACT)["time"].transform("max")
        current = spots[frame["time"] == latest].dropna()
        current = current if len(current) else spots.dropna()
        spot = spot or float(current.median())
        if current.max() > 1.05 * current.min():
            reading.warnings.append(
                f"the spot ranges from {current.min():g} to {current.max():g}, so the quotes are "
                f"not of one moment or one underlying; {spot:g} is used"
            )
    elif not spot and (spot := titles.spot(reading.table, float(frame["strike"].median()))):
        reading.notes.append("the spot is from the title, and may be older than the quotes")
    stated = pd.Series(spot or np.nan, frame.index)
    index = stated if reading.options.spot else spots.fillna(stated)
    return frame.assign(forward=forward, index=index, level=forward.fillna(stated)), spot


def _with_rates(frame: pd.DataFrame, spot: float | None, reading: Reading) -> pd.DataFrame:
    """Rates as fractions. With a spot, a rate and a dividend yield give the forward."""
    if frame["rate"].abs().max() > _MOST_RATE:
        reading.notes.append("the rates are in percent, and were divided by 100")
        frame = frame.assign(rate=frame["rate"] / 100, dividend=frame["dividend"] / 100)
    if spot is None:
        return frame
    carry = frame["rate"] - frame["dividend"].where(frame["dividend"].abs() <= _MOST_RATE)
    return frame.assign(forward=frame["forward"].fillna(spot * np.exp(carry * frame["maturity"])))


def _remark_on_single_quotes(layout: Layout, reading: Reading) -> None:
    if len(layout.quoted) == 1:
        column = layout.legs[0].columns[layout.quoted[0]]
        remark = f"{shown(reading.table.header[column])} serves as both bid and ask"
        if any(sense.word in LAST_TRADES for sense in senses(reading.table.names[column])):
            reading.warnings.append(f"{remark}, and last trades may be stale")
        else:
            reading.notes.append(remark)
