"""A run on the day of a later chain: the market, and which deals are hit or have matured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from superhedge.cases.case import Case
from superhedge.cases.dates import Dates
from superhedge.cases.origin import Origin
from superhedge.cases.portfolios.positions import Position
from superhedge.cases.portfolios.records import Record
from superhedge.contracts import symbols
from superhedge.contracts.book import Book, Deal
from superhedge.contracts.days import day_after
from superhedge.desk.marking.diary import Diary, Stated
from superhedge.desk.marking.fate import Fate
from superhedge.desk.marking.hit import Spots, fates_of
from superhedge.desk.obligations import Day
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

    `known` holds what the user says of the market. `settled` has spot on days of expiry. One deal
    is a `book` of one. `fates` follow its deals, and `hits` has the day of each barrier's hit.
    `recorded` is what the position says has happened in this run's life.
    """

    case: Case
    chain: Chain
    start: Day
    date: Day
    spot: float
    underlying: Underlying
    known: dict[str, Any]
    settled: dict[Day, float]
    book: Book
    fates: list[Fate]
    hits: dict[str, Day]
    recorded: list[Record]
    warnings: list[str]

    @property
    def side(self) -> int:
        return -1 if self.case.tables.hedge and self.case.tables.hedge.side == "sub" else 1

    @property
    def maturity(self) -> Day:
        """That of the last deal."""
        return day_after(self.start, self.book.maturities[-1])

    def years(self, day: Day) -> float:
        return (day - self.date).days / 365


def today_of(
    case: Case,
    chain: Chain,
    position: Position,
    given: Mapping[str, Any],
    hit: Sequence[Stated] | None,
    settled: Mapping[Day, float],
    flags: bool,
) -> Today:
    """`given` has keys of today's [market]."""
    start, date = _days(case, chain, flags)
    is_same = _roots_agree(case, chain, position)
    origin, table = Origin("today's market", "", {}), {"spot": 1.0, "rate": 0.0, **given}
    Dates(origin, case.tables.files.options).carry(table, date)
    stated = origin.validate(Market, table, ("market",))
    known: dict[str, Any] = {"drops": stated.drops, "flags": flags}
    known |= {x: getattr(stated, x) if x in given else None for x in ("spot", "rate", "dividend")}
    implied = forwards.infer(chain, **known)
    spot = known["spot"] or chain.spot or implied.market["spot"]
    warnings = [*chain.warnings, *implied.warnings, *_plausible(case, chain, spot, is_same)]

    book = case.book or _as_a_book(case)
    diary = Diary(book, start, date, position, _recorded(case, position, start), flags)
    mornings = _mornings(case, position, start)
    spots = Spots(date, spot, diary.settlements(settled), mornings)
    told = diary.hits(hit or ())
    fates, hits, said = fates_of(book, start, spots, told, flags)
    if case.book is None:
        said += _of_one_deal(chain, fates[0], spots, bool(told), flags)
        mornings = mornings - {fates[0].maturity}
    at_expiry = ({} if date in mornings else {date: spot}) | spots.settled
    underlying = Underlying(implied.market["spot"], implied.carry)
    market = chain, start, date, spot, underlying, known, at_expiry
    return Today(case, *market, book, fates, hits, diary.recorded, warnings + said)


def _days(case: Case, chain: Chain, flags: bool) -> tuple[Day, Day]:
    """That of the trade, and today."""
    start, date = case.tables.market.date, chain.date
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
    return start, date


def _as_a_book(case: Case) -> Book:
    deal = Deal.model_construct(**dict(case.tables.option), quantity=1.0)
    return Book((deal,), case.tables.market.date)


def _recorded(case: Case, position: Position, start: Day) -> list[Record]:
    """What was recorded before the run was made is about deals that it no longer has."""
    earlier = {x.event for x in case.position.records} if case.position else set()
    return [x for x in position.records if x.day >= start and x.event not in earlier]


def _of_one_deal(chain: Chain, fate: Fate, spots: Spots, is_told: bool, flags: bool) -> list[str]:
    """Requires its final spot, unless a hit is stated. Gives a warning if spot stands in for it."""
    maturity = fate.maturity
    if maturity in spots.settled:
        return []
    if spots.date > maturity and not is_told:
        raise unsettled(chain, "the deal", maturity, flags)
    if spots.date == maturity and maturity in spots.mornings:
        return [
            "the last options settled this morning, and the chain's spot stands in for their "
            f"settlement value; {settling(maturity, flags)}"
        ]
    return []


def unsettled(chain: Chain, deal: str, maturity: Day, flags: bool) -> InputError:
    advice = settling(maturity, flags)
    if chain.date != maturity:
        advice += ", or mark it on that day's chain"
    cause = f"{deal} matured on {maturity} at a spot that it does not show"
    return InputError(f"{chain.path}: is of {chain.date}, and {cause}; {advice}")


def settling(day: Day, flags: bool) -> str:
    return f"pass `--settled {day}=SPOT`" if flags else f'give `settled={{"{day}": SPOT}}`'


def _mornings(case: Case, position: Position, start: Day) -> set[Day]:
    """The expiries that settle in the morning. The legs say so, or else the run's instruments."""
    listed, found = case.instruments, dict[Day, bool]()
    if listed is not None:
        listed = listed[listed.is_option]
        days = (day_after(start, t) for t in listed.maturity.tolist())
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
