"""A run's deal on the day of a later chain: the market, and whether it is hit or has matured."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.cases.case import Case
from superhedge.cases.dates import Dates
from superhedge.cases.origin import Origin
from superhedge.cases.portfolios.positions import Position
from superhedge.contracts import symbols
from superhedge.contracts.deal import Option, still_to_come
from superhedge.desk.marking.hit import Spots, first_hit
from superhedge.desk.obligations import Day, live_days
from superhedge.errors import InputError
from superhedge.hedging.settlements import in_the_morning
from superhedge.hedging.terms import Market
from superhedge.market import forwards
from superhedge.market.chain import Chain
from superhedge.market.history.smiles import Underlying

DEVIATIONS = 5.0  # A move of spot beyond this many, and the share below, is suspect.
SUSPECT, IMPLAUSIBLE = 0.03, 0.3


@dataclass(frozen=True)
class Today:
    """`spot` is the stated one if there is any, and `underlying` is what the quotes imply.

    `known` holds what the user says of the market. `settled` has spot on days of expiry.
    """

    case: Case
    chain: Chain
    start: Day
    date: Day
    maturity: Day
    spot: float
    underlying: Underlying
    known: dict[str, Any]
    settled: dict[Day, float]
    hit: Day | None
    warnings: list[str]

    @property
    def side(self) -> int:
        return -1 if self.case.tables.hedge and self.case.tables.hedge.side == "sub" else 1

    @property
    def is_over(self) -> bool:
        return self.hit is not None or self.date >= self.maturity

    def years(self, day: Day) -> float:
        return (day - self.date).days / 365

    @property
    def aged(self) -> Option | None:
        """The deal, with times that count from today. None once no hit can come any more."""
        option = self.case.tables.option
        left = self.years(self.maturity)
        opens, closes = map(self.years, live_days(option, self.start))
        terms: dict[str, Any] = {"maturity": left}
        times = option.observations(self.start)
        if times is not None and (option.monitoring != "close" or option.is_partial):
            to_come = still_to_come(times, (self.date - self.start).days)
            if option.is_watched_at_maturity:
                to_come = [*to_come[:-1], left]
            if not to_come:
                return None
            terms["monitoring"] = sorted({min(t, left) for t in to_come})
            # The window is rounded to days, and must not lose an observation by that.
            opens = min(opens, to_come[0])
            closes = max(closes, to_come[-1])
        if closes <= 0:
            return None
        window = [max(opens, 0.0), min(closes, left)]
        terms["window"] = window if option.is_partial else None
        return option.model_copy(update=terms)


def today_of(
    case: Case,
    chain: Chain,
    position: Position,
    given: Mapping[str, Any],
    hit: Day | None,
    settled: Mapping[Day, float],
    flags: bool,
) -> Today:
    """`given` has keys of today's [market]."""
    start, date, option = case.tables.market.date, chain.date, case.tables.option
    if start is None:
        cause = "is missing, so the age of the hedge is unknown; set it to the day of the trade"
        raise case.origin.error("market.date", cause)
    if date is None:
        advice = "pass `--date YYYY-MM-DD`" if flags else "give the argument `date`"
        raise InputError(f"{chain.path}: does not say which day it is of; {advice}")
    if date < start:
        raise InputError(f"{chain.path}: is of {date}, which is before the trade on {start}")
    if chain.in_volatility and not chain.dealer:
        raise InputError(f"{chain.path}: quotes volatilities by strike; a mark needs prices")
    is_same = _roots_agree(case, chain, position)
    maturity = start + datetime.timedelta(round(365 * option.maturity))
    origin, table = Origin("today's market", "", {}), {"spot": 1.0, "rate": 0.0, **given}
    Dates(origin, case.tables.files.options).carry(table, date)
    stated = origin.validate(Market, table, ("market",))
    known: dict[str, Any] = {"drops": stated.drops, "flags": flags}
    known |= {x: getattr(stated, x) if x in given else None for x in ("spot", "rate", "dividend")}
    implied = forwards.infer(chain, **known)
    spot = known["spot"] or chain.spot or implied.market["spot"]
    warnings = [*chain.warnings, *implied.warnings, *_plausible(case, chain, spot, is_same)]
    for day, level in settled.items():
        if not (start <= day <= date and 0 < level < math.inf):
            cause = f"needs a day from {start} to {date}, and a spot above zero"
            raise InputError(f"the settlement of {day} at {level:g}: {cause}")
    if date > maturity and maturity not in settled and not hit:
        raise InputError(
            f"{chain.path}: is of {date}, and the deal matured on {maturity} at a spot that it "
            f"does not show; {settling(maturity, flags)}, or mark it on that day's chain"
        )
    mornings = _mornings(case, position, start)
    spots = Spots(date, spot, dict(settled), mornings)
    hit, said = first_hit(option, start, maturity, spots, hit, flags)
    if date == maturity and date in mornings - settled.keys():
        said.append(
            "the last options settled this morning, and the chain's spot stands in for their "
            f"settlement value; {settling(date, flags)}"
        )
    at_expiry = ({} if date in mornings - {maturity} else {date: spot}) | spots.settled
    underlying = Underlying(implied.market["spot"], implied.carry)
    days = start, date, maturity
    return Today(case, chain, *days, spot, underlying, known, at_expiry, hit, warnings + said)


def settling(day: Day, flags: bool) -> str:
    return f"pass `--settled {day}=SPOT`" if flags else f'give `settled={{"{day}": SPOT}}`'


def _mornings(case: Case, position: Position, start: Day) -> set[Day]:
    """The expiries that settle in the morning. The legs say so, or else the run's instruments."""
    listed, found = case.instruments, dict[Day, bool]()
    if listed is not None:
        listed = listed[listed.is_option]
        days = (start + datetime.timedelta(round(365 * t)) for t in listed.maturity.tolist())
        found |= zip(days, in_the_morning(listed, start).tolist(), strict=True)
    for leg in position.legs:
        if symbols.settles_in_the_morning(leg.series, leg.symbol, day := _day(leg.expiry)) and day:
            found[day] = True
    return {day for day, is_early in found.items() if is_early}


def _day(expiry: Any) -> Day | None:
    return expiry if isinstance(expiry, Day) else None


def _roots_agree(case: Case, chain: Chain, position: Position) -> bool:
    """False if either side names no underlying. Two that differ are an error."""

    def roots(texts: Any) -> set[str]:
        return {found.root for text in set(texts) if (found := symbols.parse(str(text)))}

    def related(ours: set[str], theirs: set[str]) -> bool:
        return any(symbols.share_underlying([a, b]) for a in ours for b in theirs)

    traded = roots(case.instruments.symbol if case.instruments else ())
    quoted = roots(chain.listed()["symbol"])
    quoted = quoted or set(chain.series if len(chain.series) == 1 else ())
    if traded and quoted and not related(traded, quoted):
        cause = f"quotes {', '.join(sorted(quoted))}, and the run is on {', '.join(sorted(traded))}"
        raise InputError(f"{chain.path}: is of another underlying: it {cause}")
    for row, leg in enumerate(position.legs):
        # The chain's roots are one underlying, whatever their names.
        if leg.root and (names := traded or quoted) and not related({leg.root}, traded | quoted):
            where = "the run's" if traded else f"that of {chain.path}"
            cause = f"is on another underlying than {where}, {', '.join(sorted(names))}"
            raise position.error(row, f"{leg.name} {cause}")
    return bool(traded and quoted)


def _plausible(case: Case, chain: Chain, spot: float, is_same: bool) -> list[str]:
    """A wrong file would show as a hit. Where the symbols agree, any move may be real."""
    market, values = case.tables.market, case.tables.state.values
    assert chain.date and market.date
    variance = max(values.get("v", 0.09), values.get("theta", 0.0))
    usual = DEVIATIONS * math.sqrt(variance * (chain.date - market.date).days / 365)
    move = abs(np.log(spot / market.spot))
    said = f"its spot is {spot:.6g}, against {market.spot:.6g} on {market.date}"
    if move > usual + IMPLAUSIBLE and not is_same:
        raise InputError(f"{chain.path}: seems to be of another underlying: {said}")
    advice = "check that it is the same underlying, and that there was no split"
    return [f"{chain.path}: {said}; {advice}"] * bool(move > usual + SUSPECT)
