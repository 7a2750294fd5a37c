"""The rules that drop quotes. Each quote is counted under the first rule that applies."""

import pandas as pd

from superhedge.files import normalise
from superhedge.market.chain import CONTRACT
from superhedge.market.chains.reading import Reading
from superhedge.market.chains.symbols import share_underlying


def are_codes(frame: pd.DataFrame, column: str) -> bool:
    """A name for each strike is a contract's code, not an underlying's or a series'."""
    named = frame.loc[frame[column] != "", [column, "strike"]].drop_duplicates()
    return len(named) == named[column].nunique() > 2


def keep_one_underlying(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    options = reading.options
    roots = sorted(set(frame["root"]) - {""})
    listed = ", ".join(roots[:12]) + ", ..." * (len(roots) > 12)
    if options.root:
        for name in frame.columns.intersection(["root", "ticker"]):
            names = [n for n in set(frame[name]) if normalise(str(n)) == normalise(options.root)]
            if names:
                return reading.drop(frame, ~frame[name].isin(names), "other root")
        known = f"its roots are {listed}" if roots else options.column_advice("root")
        reading.missing.append(f"has no root {options.root}; {known}")
    elif share_underlying(roots) or are_codes(frame, "root"):
        return frame
    else:
        advice = options.advice("root", roots[0])
        reading.missing.append(f"holds several underlyings ({listed}); to choose one, {advice}")
    return frame[frame["root"] == roots[0]] if roots else frame


def drop_unusable(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    frame = reading.drop(frame, frame["maturity"] <= 0, "expired")
    frame = reading.drop(frame, ~((frame["ask"] > 0) & (frame["strike"] > 0)), "no ask")
    frame = reading.drop(frame, frame["bid"] > frame["ask"], "crossed")
    return frame.assign(bid=frame["bid"].fillna(0.0).clip(lower=0.0))


def drop_duplicates(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Keep the latest quote, then one with a bid, the narrowest, the most held, the first.

    Each series keeps its own, and the quotes of one contract stay in that order.
    """
    keys = [*CONTRACT, "leg"]
    groups = frame.groupby([*keys, "time"])
    apart = int((groups["bid"].max() > 1.25 * groups["ask"].min()).sum())
    if apart >= max(2, 0.2 * groups.ngroups):
        reading.missing.append(
            f"{apart} contracts are quoted twice at far different levels, so the file mixes "
            "types, dates or underlyings; to name the column that tells them apart, "
            f"{reading.options.column_advice('type')}, or the same for `date` or `root`"
        )
    ranked = frame.assign(no_bid=frame["bid"] == 0, spread=(frame["ask"] - frame["bid"]).round(10))
    ranked = ranked.sort_values(
        ["time", "no_bid", "spread", "open_interest", "line"],
        ascending=[False, True, True, False, True],
    )
    repeated = ranked.duplicated([*keys, "series"])
    return reading.drop(ranked, repeated, "duplicate").sort_values(keys)
