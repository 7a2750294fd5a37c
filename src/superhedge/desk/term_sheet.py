"""A term sheet: the tables of a case that do not come from the market."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from superhedge.cases.chain.from_chain import SAFE_CHAIN, usual_limits
from superhedge.cases.dates import Dates
from superhedge.cases.origin import Origin
from superhedge.cases.schema import ChainTable, Hedge, Trade
from superhedge.contracts.deal import Option
from superhedge.files import TableOptions, plain, read_text, read_toml
from superhedge.market.chain import Chain
from superhedge.market.currency.deltas import CHOICES

TABLES = ("option", "hedge", "trade", "chain")
FILTERS = ("series", "max_spread", "min_open_interest", "max_expiries")


@dataclass(frozen=True)
class TermSheet:
    """`tables` are as written, with dates respelt and the usual limits. `option` counts years."""

    path: Path
    tables: dict[str, dict[str, Any]]
    option: Option
    caution: float | None
    fit: str


def conventions(path: Path) -> dict[str, Any]:
    """What its [chain] says of a currency sheet or of type words, which reading needs first."""
    table, origin = plain(read_toml(path)).get("chain"), Origin(str(path), read_text(path))
    keys = (*CHOICES, "type_words")
    stated = {key: table[key] for key in keys if isinstance(table, dict) and key in table}
    origin.validate(ChainTable, {"file": ""} | stated, ("chain",))
    return stated


def read_terms(path: Path, chain: Chain, options: TableOptions) -> TermSheet:
    tables, origin = plain(read_toml(path)), Origin(str(path), read_text(path))
    for name, table in tables.items():
        if name not in TABLES or not isinstance(table, dict):
            raise origin.error(
                name, "a term sheet has only the tables [" + "], [".join(TABLES) + "]"
            )
    if "option" not in tables:
        raise origin.error("option", "is missing")
    origin.validate(Hedge, {"instruments": ""} | tables.get("hedge", {}), ("hedge",))
    origin.validate(Trade, tables.get("trade", {}), ("trade",))

    given = origin.validate(ChainTable, {"file": ""} | tables.get("chain", {}), ("chain",))
    if given.history:
        raise origin.error(
            "chain.history",
            "is for solve and trades only; remove it, and give calibrate each day's chain as an "
            "argument",
        )
    if "chain" in tables:  # The chain is the one being calibrated, so only the filters count.
        tables["chain"] = {key: x for key, x in tables["chain"].items() if key in FILTERS}

    dates, option = Dates(origin, options), dict(tables["option"])
    if "maturity" in option:
        tables["option"]["maturity"] = day = dates.day("option.maturity", option["maturity"])
        option["maturity"] = dates.years("option.maturity", day, chain.date, "the quote date")
    if isinstance(window := option.get("window"), list):
        tables["option"]["window"] = [dates.day("option.window", x) for x in window]
    dates.observations(option, chain.date, None, "the quote date")
    dates.window(option, chain.date, "the quote date")
    deal = origin.validate(Option, option, ("option",))
    dates.require_observations(deal, chain.date)
    if limits := usual_limits(deal, chain):
        tables["trade"] = limits | tables.get("trade", {})
    return TermSheet(path, tables, deal, given.caution, given.fit or SAFE_CHAIN["fit"])
