"""How the chain that a case names is read."""

from dataclasses import dataclass, replace
from typing import Any

from superhedge.cases.dates import Dates
from superhedge.cases.schema import ChainTable, Files
from superhedge.hedging.terms import Market
from superhedge.market.chain import ChainOptions


@dataclass(frozen=True)
class Reading:
    table: ChainTable
    files: Files
    options: ChainOptions


def reading_of(given: Any, data: dict[str, Any], dates: Dates) -> Reading:
    """`given` is [chain], with a name under `file`. `data` has the case's other tables."""
    origin, market = dates.origin, data.get("market", {})
    for key in ("date", "expiry"):
        if isinstance(given, dict) and key in given:
            given = given | {key: dates.day(f"chain.{key}", given[key])}
    table = origin.validate(ChainTable, given, ("chain",))
    if not isinstance(market, dict):
        raise origin.error("market", "must be a table")
    known = {"spot": market.get("spot", 1), "date": dates.day("market.date", market.get("date"))}
    today = origin.validate(Market, known | {"rate": 0}, ("market",)).date
    if table.date and today and today != table.date:
        raise origin.error("chain.date", f"differs from market.date, {today}")
    files = origin.validate(Files, data.get("files", {}), ("files",))
    # A currency sheet needs a market to be read at all. Curves may have dates, which need the
    # sheet's, so zero stands in for each rate here: every use of the sheet names its market.
    options = replace(
        table.reading(files),
        date=table.date or today,
        rate=0.0 if "rate" in market else None,
        dividend=0.0 if "dividend" in market else None,
        market_spot=market.get("spot"),
    )
    return Reading(table, files, options)
