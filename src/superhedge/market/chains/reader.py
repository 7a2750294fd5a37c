"""Read an option chain as it was downloaded."""

from pathlib import Path

import numpy as np
import pandas as pd

from superhedge.files import Table
from superhedge.files.text import shown
from superhedge.market.chain import COLUMNS, Chain, ChainOptions
from superhedge.market.chains import cleaning, rows, series, timing, titles, units
from superhedge.market.chains.exercise import american_evidence
from superhedge.market.chains.headers import LAST_TRADES, senses
from superhedge.market.chains.layout import Findings, Layout, open_table, recognise

_CONTRACT = ["maturity", "type", "strike"]
_SAME_LEVEL = 0.003  # An underlying that differs by more between expiries is a future.
_MOST_RATE = 0.25  # A higher rate is in percent.


def read(path: Path, options: ChainOptions) -> Chain:
    """Read the file, or raise one InputError that names all it leaves open."""
    table, findings = open_table(path, options), Findings()
    if not len(table):
        raise table.error(None, "has a header but no quotes")
    layout = recognise(table, options, findings)
    frame = rows.extract(table, layout, options, findings)
    is_complete = not findings.missing
    if table.notes:
        line, text = table.notes[0]
        findings.notes.append(
            f"lines of one cell are no quotes: {len(table.notes)}, from line {line} ({shown(text)})"
        )

    frame = cleaning.keep_one_underlying(frame, options, findings)
    frame = timing.keep_one_date(frame, options, findings)
    frame, date = timing.with_maturities(table, frame, options, findings)
    if not is_complete or frame["maturity"].isna().any():
        findings.stop_if_missing(table)
    if options.expiry:
        frame = cleaning.drop(frame, frame["expiry"] != options.expiry, "other expiry", findings)
    frame = cleaning.drop_unusable(frame, findings)
    _stop_if_empty(table, frame, findings)
    frame, multiplier = series.keep_one_multiplier(frame, findings)
    frame = series.with_series(frame)

    if options.type and len(layout.legs) == 1:
        frame = frame.assign(type=frame["type"].replace("", options.type))
    frame, spot = _with_levels(table, frame, options, findings)
    frame = cleaning.drop_duplicates(frame, options, findings)
    frame, in_volatility = units.settle(table, layout, frame, options, findings)
    findings.stop_if_missing(table)
    listed = _with_rates(frame, spot if in_volatility else None, findings)
    # Other series, or two sides without a type.
    frame = cleaning.drop(listed, listed.duplicated(_CONTRACT), "duplicate", findings)

    if reason := american_evidence(frame, spot, in_volatility):
        findings.warnings.append(f"the options look American, but are priced as European: {reason}")
    if options.type:
        listed = listed[listed["type"].isin([options.type, ""])]
        frame = cleaning.drop(frame, ~frame["type"].isin(listed["type"]), "other type", findings)
        _stop_if_empty(table, frame, findings)
    _remark_on_single_quotes(table, layout, findings)
    return Chain(
        path=path,
        date=date,
        spot=spot,
        quotes=_as_quotes(frame),
        in_volatility=in_volatility,
        dropped=findings.dropped,
        warnings=findings.warnings,
        layout=layout.describe(),
        columns=layout.headers(table),
        notes=findings.notes,
        looks_american=reason is not None,
        multiplier=multiplier,
        series={str(name): _as_quotes(own) for name, own in listed.groupby("series") if name},
    )


def _as_quotes(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop_duplicates(_CONTRACT).sort_values(_CONTRACT, ignore_index=True)[list(COLUMNS)]


def _stop_if_empty(table: Table, frame: pd.DataFrame, findings: Findings) -> None:
    if frame.empty:
        counts = ", ".join(f"{count} {rule}" for rule, count in findings.dropped.items())
        findings.missing.append(f"no quote is left after dropping {counts}")
        findings.stop_if_missing(table)


def _with_levels(
    table: Table, frame: pd.DataFrame, options: ChainOptions, findings: Findings
) -> tuple[pd.DataFrame, float | None]:
    """The spot, and for each row the `index` that converts coins and the `level` for bounds."""
    spots, underlying, forward = (
        frame[name].where(frame[name] > 0) for name in ("spot", "underlying", "forward")
    )
    by_expiry = underlying.groupby(frame["maturity"]).median()
    if by_expiry.max() > (1 + _SAME_LEVEL) * by_expiry.min():
        findings.notes.append("the underlying's price differs by expiry, so it is the forward")
        forward = forward.fillna(underlying)
    elif spots.isna().all():
        spots = underlying
    spot = options.spot
    if spots.notna().any():
        # Of several snapshots the latest is kept, so its spot is the one that counts.
        latest = frame.groupby(["maturity", "type", "strike"])["time"].transform("max")
        current = spots[frame["time"] == latest].dropna()
        current = current if len(current) else spots.dropna()
        spot = spot or float(current.median())
        if current.max() > 1.05 * current.min():
            findings.warnings.append(
                f"the spot ranges from {current.min():g} to {current.max():g}, so the quotes are "
                f"not of one moment or one underlying; {spot:g} is used"
            )
    elif not spot and (spot := titles.spot(table, float(frame["strike"].median()))):
        findings.notes.append("the spot is from the title, and may be older than the quotes")
    stated = pd.Series(spot or np.nan, frame.index)
    index = stated if options.spot else spots.fillna(stated)
    return frame.assign(forward=forward, index=index, level=forward.fillna(stated)), spot


def _with_rates(frame: pd.DataFrame, spot: float | None, findings: Findings) -> pd.DataFrame:
    """Rates as fractions. With a spot, a rate and a dividend yield give the forward."""
    if frame["rate"].abs().max() > _MOST_RATE:
        findings.notes.append("the rates are in percent, and were divided by 100")
        frame = frame.assign(rate=frame["rate"] / 100, dividend=frame["dividend"] / 100)
    if spot is None:
        return frame
    carry = frame["rate"] - frame["dividend"].where(frame["dividend"].abs() <= _MOST_RATE)
    return frame.assign(forward=frame["forward"].fillna(spot * np.exp(carry * frame["maturity"])))


def _remark_on_single_quotes(table: Table, layout: Layout, findings: Findings) -> None:
    if len(layout.quoted) == 1:
        column = layout.legs[0].columns[layout.quoted[0]]
        remark = f"{shown(table.header[column])} serves as both bid and ask"
        if any(sense.word in LAST_TRADES for sense in senses(table.names[column])):
            findings.warnings.append(f"{remark}, and last trades may be stale")
        else:
            findings.notes.append(remark)
