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
from superhedge.cases.positions import Position
from superhedge.desk.obligations import Day, observed
from superhedge.errors import InputError
from superhedge.hedging.terms import Market
from superhedge.market import forwards
from superhedge.market.chain import Chain
from superhedge.market.chains import symbols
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
    spots = {date: spot} | dict(settled)
    if date > maturity and maturity not in spots and not hit:
        raise InputError(
            f"{chain.path}: is of {date}, and the deal matured on {maturity} at a spot that it "
            f"does not show; {settling(maturity, flags)}, or mark it on that day's chain"
        )
    hit, said = _hit(case, start, min(date, maturity), maturity, spots, hit, flags)
    underlying = Underlying(implied.market["spot"], implied.carry)
    days = start, date, maturity
    return Today(case, chain, *days, spot, underlying, known, spots, hit, warnings + said)


def settling(day: Day, flags: bool) -> str:
    return f"pass `--settled {day}=SPOT`" if flags else f'give `settled={{"{day}": SPOT}}`'


def _hit(
    case: Case,
    start: Day,
    last: Day,
    end: Day,
    spots: dict[Day, float],
    hit: Day | None,
    flags: bool,
) -> tuple[Day | None, list[str]]:
    """The first hit that is stated, or that a known spot shows."""
    option, name = case.tables.option, "--hit" if flags else "hit"
    life = [start + datetime.timedelta(k) for k in range(1, (end - start).days + 1)]
    closes = observed(option, start, [x for x in life if x.weekday() < 5 or x == end])
    if hit and not start <= hit <= last:
        raise InputError(f"{name}: {hit} must lie from the trade on {start} to {last}")
    if hit and option.watched and hit not in closes:
        near = min(closes, key=lambda day: abs(day - hit))
        cause = f"the barrier is watched {option.watched}, and {hit} is no such day"
        raise InputError(f"{name}: {cause}; the nearest is {near}")
    past = [day for day, spot in spots.items() if day <= last and option.is_hit(spot)]
    seen = [day for day in past if not option.watched or day in closes]
    first = min(filter(None, [*seen, hit]), default=None)
    if first is None and last in past:
        cause = (
            f"spot is past the barrier, but the barrier is watched {option.watched}, and not today"
        )
        return None, [f"{cause}, so the deal is marked as not hit"]
    if option.watched and first == last and not hit:
        return first, [
            f"the barrier is watched {option.watched}: the hit stands only if spot closes past it"
        ]
    return first, []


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
