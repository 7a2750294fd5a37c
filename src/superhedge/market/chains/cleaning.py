"""The rules that drop quotes. Each quote is counted under the first rule that applies."""

from collections.abc import Callable

import pandas as pd

from superhedge.contracts import symbols
from superhedge.files import normalise
from superhedge.files.text import shown
from superhedge.market.chain import CONTRACT
from superhedge.market.chains import underlyings
from superhedge.market.chains.columns.headers import Sense, senses
from superhedge.market.chains.reading import Reading

_MOSTLY = 0.75


def are_codes(frame: pd.DataFrame, column: str) -> bool:
    """A name for each strike is a contract's code, not an underlying's or a series'."""
    named = frame.loc[frame[column] != "", [column, "strike"]].drop_duplicates()
    return len(named) == named[column].nunique() > 2


def keep_one_underlying(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    options = reading.options
    roots = sorted(set(frame["root"].unique()) - {""})
    listed = ", ".join(roots[:12]) + ", ..." * (len(roots) > 12)
    if options.root:
        for name in frame.columns.intersection(["root", "ticker"]):
            names = [n for n in set(frame[name]) if normalise(str(n)) == normalise(options.root)]
            if names:
                return reading.drop(frame, ~frame[name].isin(names), "other root")
        known = f"its roots are {listed}" if roots else options.column_advice("root")
        reading.missing.append(f"has no root {options.root}; {known}")
    elif len(roots) < 2 or are_codes(frame, "root"):
        return frame
    else:
        is_today = frame.get("date", frame["root"]) == options.date
        groups, differ = underlyings.groups(frame[is_today] if is_today.any() else frame)
        if len(groups) == 1:
            if not symbols.share_underlying(roots):
                reading.note(f"the roots {listed} are one underlying, as their forwards agree")
            return frame
        cause = f"holds several underlyings ({listed}); to choose one, "
        cause += options.advice("root", roots[0])
        if not differ and (frame["symbol"] == "").all():
            merge = options.column_advice(root="none")
            cause += f". The quotes do not show that they differ; if they are one, {merge}"
        reading.missing.append(cause)
    return frame[frame["root"] == roots[0]] if roots else frame


def drop_unusable(frame: pd.DataFrame, date: object, reading: Reading) -> pd.DataFrame:
    """A rule that drops every quote is a refusal, with the likely cause."""
    options = reading.options

    def drop(unwanted: pd.Series, rule: str, cause: Callable[[], str]) -> pd.DataFrame:
        if unwanted.all():
            reading.stop_if_missing(f"no quote is left: {cause()}")
        return reading.drop(frame, unwanted, rule)

    def other_expiry() -> str:
        days = sorted(str(day) for day in set(frame["expiry"]) if day)
        listed = ", ".join(days[:12]) + ", ..." * (len(days) > 12)
        return f"none expires on {options.expiry}; the expiries are {listed or 'not dates'}"

    def expired() -> str:
        if not date or reading.is_one_of_many:
            return "no time to expiry is above zero"
        return (
            f"all have expired by {date}; for another day, {options.advice('date', 'YYYY-MM-DD')}"
        )

    def unquoted() -> str:
        found = [(sense.rank, x) for x in reading.table.header for sense in _prices(x)]
        cause = "the bids and asks are zero or blank, as outside trading hours"
        if not found:
            return f"{cause}; download the chain while the market is open"
        advice = options.column_advice(price=min(found)[1])
        return f"{cause}; to use {shown(min(found)[1])}, which may be stale, {advice}"

    if options.expiry:
        frame = drop(frame["expiry"] != options.expiry, "other expiry", other_expiry)
    frame = drop(frame["maturity"] <= 0, "expired", expired)
    no_ask = ~((frame["ask"] > 0) & (frame["strike"] > 0))
    if _MOSTLY < no_ask.mean() < 1:
        reading.warn(f"in {no_ask.sum():,} of {len(frame):,} quotes {unquoted()}")
    frame = drop(no_ask, "no ask", unquoted)
    is_crossed = frame["bid"] > frame["ask"]
    if is_crossed.mean() > _MOSTLY:
        advice = options.column_advice("bid", "ask")
        reading.stop_if_missing(f"most bids are above their asks; if they are swapped, {advice}")
    frame = reading.drop(frame, is_crossed, "crossed")
    return frame.assign(bid=frame["bid"].fillna(0.0).clip(lower=0.0))


def _prices(header: str) -> list[Sense]:
    return [sense for sense in senses(header) if sense.meaning == "price" and sense.word]


def drop_duplicates(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Keep the latest quote, then one with a bid, the narrowest, the most held, the first.

    Each series keeps its own, and the quotes of one contract stay in that order.
    """
    keys = [*CONTRACT, "leg"]
    if not frame.duplicated(keys).any():
        return frame.sort_values(keys)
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
