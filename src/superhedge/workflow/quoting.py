"""Fill in a case from the chain that it names: market, parameters, robustness and instruments."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from superhedge.errors import InputError
from superhedge.files import TableOptions
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.terms import Market, Option
from superhedge.market import fitting, forwards, moves, proposal, tailoring
from superhedge.market.chain import Chain, ChainOptions
from superhedge.pricing.heston import PARAMETERS
from superhedge.workflow.chains import read_chain
from superhedge.workflow.picking import listed_maturity, pick
from superhedge.workflow.schema import ChainTable, Files, Origin, plain

READING = ("expiry", "spot", "type", "quotes", "maturity_unit", "strike_scale", "root", "columns")
_last_fit: dict[bytes, fitting.Fit] = {}  # so that a sweep over one chain calibrates once


@dataclass
class Quoted:
    """`obstacle` says why there are no instruments. A price needs none, so it is not yet raised."""

    instruments: Instruments | None = None
    obstacle: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def fill(
    data: dict[str, Any], origin: Origin, base: Path, as_date: Callable[[str, Any], Any]
) -> Quoted:
    """Take [chain] out of `data`, and add what the other tables leave out. What they say stands."""
    given = data.pop("chain")
    chain = given.get("file") if isinstance(given, dict) else None
    if isinstance(chain, Chain):
        given["file"] = str(chain.path)
    for key in ("date", "expiry"):
        if isinstance(given, dict) and key in given:
            given[key] = as_date(f"chain.{key}", given[key])
    table = origin.validate(ChainTable, given, ("chain",))
    for name in ("option", "market", "heston", "uncertainty", "model_error", "hedge", "trade"):
        if not isinstance(data.setdefault(name, {}), dict):
            raise origin.error(name, "must be a table")
    market = data["market"]
    origin.validate(Market, {"spot": 1, "rate": 0} | market, ("market",))
    if table.date and market.get("date", table.date) != table.date:
        raise origin.error("chain.date", f"differs from market.date, {market['date']}")
    settings = dict(origin.validate(Files, data.get("files", {}), ("files",)))
    settings |= {name: getattr(table, name) for name in READING}
    if not isinstance(chain, Chain):
        chain = read_chain(base / table.file, date=table.date or market.get("date"), **settings)
    option = _option(data["option"], chain, origin, as_date)

    dropped = ", ".join(f"{count:,} {rule}" for rule, count in chain.dropped.items() if count)
    quoted = Quoted(notes=list(chain.notes), warnings=list(chain.warnings))
    quoted.notes.append(f"{chain.path}: {len(chain.quotes):,} quotes; dropped: {dropped or 'none'}")

    def propose(fit: fitting.Fit) -> proposal.Proposal:
        earlier: list[fitting.Fit] = []
        if table.history is not None:
            if not (path := base / table.history).exists():
                raise origin.error("chain.history", f"{path} does not exist")
            earlier, warnings = _earlier(path, chain, fit, option.maturity, options, rate)
            quoted.warnings += warnings
        terms = option.barrier, option.maturity
        return tailoring.tailor(fit, *terms, earlier=earlier, caution=table.caution)

    rate = market.get("rate")
    options = ChainOptions(
        **{
            name: getattr(table, name)
            for name in READING
            if name not in ("expiry", "spot", "columns")
        },
        columns={meaning: str(x) for meaning, x in table.columns.items()},
        table=TableOptions(**data.get("files", {})),
    )
    if set(PARAMETERS) <= set(data["heston"]) and (idle := {"history", "caution"} & set(given)):
        cause = "shapes a proposal, and a case that states all of [heston] gets none; remove either"
        raise origin.error(f"chain.{min(idle)}", cause)
    _calibrate(data, chain, option, quoted, propose)
    if chain.multiplier and "multiplier" not in data["trade"]:
        data["trade"]["multiplier"] = chain.multiplier
    if "instruments" not in data["hedge"]:
        market = origin.validate(Market, data["market"], ("market",))
        data["hedge"]["instruments"] = table.file
        try:
            quoted.instruments, notes, warnings = pick(chain, option, table, origin, market)
        except InputError as fault:
            quoted.obstacle = str(fault)
        else:
            quoted.notes += notes
            quoted.warnings += warnings
    return quoted


def _option(
    given: dict[str, Any], chain: Chain, origin: Origin, as_date: Callable[[str, Any], Any]
) -> Option:
    day = as_date("option.maturity", given.get("maturity"))
    if isinstance(day, datetime.date):
        if chain.date is None or day <= chain.date:
            cause = f"is not after {chain.date}" if chain.date else "needs today's: set chain.date"
            raise origin.error("option.maturity", f"the date {day} {cause}")
        given["maturity"] = (day - chain.date).days / 365
    maturity = origin.validate(Option, given, ("option",)).maturity
    given["maturity"] = listed_maturity(chain, maturity) or maturity
    return origin.validate(Option, given, ("option",))


def _calibrate(
    data: dict[str, Any],
    chain: Chain,
    option: Option,
    quoted: Quoted,
    propose: Callable[[fitting.Fit], proposal.Proposal],
) -> None:
    market, horizon = data["market"], option.maturity
    known = {name: market.get(name) for name in ("spot", "rate", "dividend")}
    found: dict[str, Any] = {"market": {"date": chain.date}}
    if not set(PARAMETERS) <= set(data["heston"]):
        key = (
            chain.quotes.to_csv().encode() + repr((known, horizon, chain.spot, chain.path)).encode()
        )
        if key not in _last_fit:
            _last_fit.clear()
            _last_fit[key] = fitting.fit(chain, **known, horizon=horizon)
        fit = _last_fit[key]
        found = {"market": fit.market, "heston": fit.heston}
        found |= _robustness(data, fit, propose(fit))
        quoted.warnings += fit.warnings
    elif None in known.values():
        found["market"], warnings = forwards.market_of(chain, **known, horizon=horizon)
        quoted.warnings += warnings
    for name, table in plain(found).items():
        if added := {key: x for key, x in table.items() if key not in data[name]}:
            data[name] |= added
            shown = ", ".join(f"{key} {_short(x)}" for key, x in added.items())
            quoted.notes.append(f"[{name}] from the chain: {shown}")
    quoted.warnings = list(dict.fromkeys(quoted.warnings))


def _robustness(
    data: dict[str, Any],
    fit: fitting.Fit,
    proposed: proposal.Proposal,
) -> dict[str, Any]:
    """The proposed tables, in the form that the case's own keys can complete."""
    tables, stated = proposed.tables, {*data["uncertainty"], *data["model_error"]}
    if stated & {"absolute", "relative", "correlation"}:
        tables["model_error"] = proposal.price_error(fit)[0]
    if stated & {"matrix", "function"}:
        del tables["model_error"]
    if stated & {"ellipsoid", "scenarios"}:
        del tables["uncertainty"]
    return tables


def _earlier(
    history: Path, chain: Chain, fit: fitting.Fit, horizon: float, options: ChainOptions, rate: Any
) -> tuple[list[fitting.Fit], list[str]]:
    """Fits of days before the chain's, and warnings."""
    from superhedge.market.history import read_history

    if chain.date is None:
        raise InputError(f"{chain.path}: has no date, so [chain] history cannot be used")
    past, fits, faults = read_history(history, options, rate=rate), [], []
    for day in (days := moves.days_to_fit(past.dates, chain.date, horizon)):
        try:
            fits.append(fitting.fit(past.chain(day), rate=rate, horizon=horizon, like=fit))
        except InputError as fault:
            faults.append(str(fault))
    warnings = [f"{len(faults)} of {len(days)} earlier days have no fit: {x}" for x in faults[:1]]
    if not fits:
        cause = f"has no usable day in the year before {chain.date}"
        warnings.append(f"{history}: {cause}, so the ranges and errors are the defaults")
    return fits, warnings


def _short(given: Any) -> str:
    if isinstance(given, list):
        return f"[{', '.join(map(_short, given))}]"
    return f"{given:.6g}" if isinstance(given, float) else str(given)
