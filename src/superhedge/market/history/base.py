"""What every history offers. An answer about a day rests on no later day."""

import bisect
import contextlib
import datetime
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from superhedge.arrays import Array, Mask
from superhedge.contracts.claims import payoff
from superhedge.errors import InputError
from superhedge.market import black
from superhedge.market.chain import Chain
from superhedge.market.history import splits
from superhedge.market.history.closes import TRADING_DAY
from superhedge.market.history.smiles import Underlying

Day = datetime.date
Marks = tuple[Array, Array, Mask]

SMALL_MOVE = 0.01  # It is no split and no leap, whatever the volatility.
HORIZON = 0.25  # years; nearer volatilities jump at every piece of news


class Finding(NamedTuple):
    """A repair changed what the file states. A doubt changed nothing."""

    day: Day
    kind: Literal["repair", "doubt"]
    text: str


class History(ABC):
    """`dates` are sorted. A day that cannot answer raises InputError with the reason."""

    is_listed: bool  # whether only listed strikes can be traded

    def __init__(self, path: Path, dates: Iterable[Day]) -> None:
        self.path, self.dates = path, sorted(dates)
        self.findings: list[Finding] = []
        self._closes: dict[Day, float] = {}
        self._level = functools.cache(lambda day: self.volatility(day, HORIZON))
        self._splits: dict[Day, float | None] = {}

    def record(self, finding: Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)

    @abstractmethod
    def spot(self, day: Day) -> float:
        """The underlying's close as stated, or else as put-call parity implies it."""

    def close(self, day: Day) -> float:
        """The close to use, after a check against the spot that the day's quotes imply."""
        if day not in self._closes:
            self._closes[day] = self._check(day)
        return self._closes[day]

    def split(self, day: Day) -> float | None:
        """New shares for each old one, if contracts were rescaled since the previous day."""
        self._require(day)
        if day not in self._splits:
            self._splits[day] = ratio = self._split(day)
            if ratio:
                text = f"the underlying was split or its contracts rescaled, {ratio:.4g} for 1"
                self.record(Finding(day, "doubt", text))
        return self._splits[day]

    def volatility(self, day: Day, years: float) -> float:
        """The implied volatility at the forward, for this time to expiry."""
        today, time = self._underlying(day), np.array([years := max(years, 1 / 365)])
        forward = today.forward(time)
        bid, ask, _ = self._quote(day, np.array(["call"]), time, forward, np.array([""]))
        share = (bid + ask) / 2 / today.discount(time) / forward
        return float(black.implied(np.ones(1), share)[0] / np.sqrt(years))

    @abstractmethod
    def chain(self, day: Day, strikes: Sequence[float] = ()) -> Chain:
        """The day's quotes. A surface also quotes `strikes`."""

    def marks(
        self,
        day: Day,
        type: ArrayLike,
        expiry: Iterable[Day],
        strike: ArrayLike,
        series: ArrayLike = "",
    ) -> Marks:
        """Bids, asks, and which of them were marked from neighbours for want of a quote.

        A contract is quoted only by its own `series`, or with "" by the best. One that has
        expired is worth its payoff at the last close by then. The type "cash" pays 1 at expiry,
        and a "forward" has no spread here.
        """
        self._require(day)
        kind, strike = np.asarray(type, str), np.asarray(strike, float)
        years = np.array([(end - day).days / 365 for end in expiry])
        bid, marked = np.ones(len(kind)), np.zeros(len(kind), bool)
        is_cash, is_forward, is_live = kind == "cash", kind == "forward", years > 0
        for row in np.flatnonzero(~is_cash & ~is_live):
            end = day + datetime.timedelta(round(365 * years[row]))
            close = self.close(self.dates[max(bisect.bisect(self.dates, end) - 1, 0)])
            paid = payoff(kind[row] == "call", strike[row], close)
            bid[row] = close - strike[row] if is_forward[row] else paid
        if (rows := (is_cash | is_forward) & is_live).any():
            today = self._underlying(day)
            due = np.where(is_cash[rows], 1.0, today.forward(years[rows]) - strike[rows])
            bid[rows] = today.discount(years[rows]) * due
        ask = bid.copy()
        if (rows := ~is_cash & ~is_forward & is_live).any():
            terms = kind[rows], years[rows], strike[rows], np.broadcast_to(series, len(kind))[rows]
            bid[rows], ask[rows], marked[rows] = self._quote(day, *terms)
        return bid, ask, marked

    @abstractmethod
    def _underlying(self, day: Day) -> Underlying: ...

    @abstractmethod
    def _quote(
        self, day: Day, kind: Array, years: Array, strike: Array, series: Array
    ) -> Marks: ...

    def _check(self, day: Day) -> float:
        """Where no quote implies a spot, only the previous close can cast doubt on this one."""
        close, cause = self.spot(day), ""
        with contextlib.suppress(InputError):
            if (before := self._previous(day)) and close == self.spot(before):
                cause = "repeats the previous one"
            elif before and abs(move := math.log(close / self.spot(before))) > SMALL_MOVE:
                deviation, is_calm = self._step(before, day)
                if is_calm and abs(move) > splits.LEAP * deviation:
                    cause = f"moves by {math.expm1(move):+.1%} while volatility hardly changes"
        if cause:
            text = f"the close {close:g} {cause}, and no quote implies a spot to check it by"
            self.record(Finding(day, "doubt", text))
        return close

    def _split(self, day: Day) -> float | None:
        def has_close(day: Day) -> bool:
            with contextlib.suppress(InputError):
                return self.close(day) > 0 and self._level(day) > 0
            return False

        # A day that cannot be read must not hide a split, which then shows on the next.
        earlier = filter(has_close, reversed(self.dates[: bisect.bisect_left(self.dates, day)]))
        if not has_close(day) or not (before := next(earlier, None)):
            return None
        if abs(math.log(fall := self.close(before) / self.close(day))) < SMALL_MOVE:
            return None

        def were_steady() -> bool:
            first = next(earlier, None)
            return first is not None and splits.kept(self._strikes(first, before)) > splits.MOST

        strikes = self._strikes(before, day)
        return splits.ratio(fall, *self._step(before, day), strikes, functools.cache(were_steady))

    def _step(self, before: Day, day: Day) -> tuple[float, bool]:
        """The standard deviation of the move between the days, and whether volatility stayed."""
        old, new = self._level(before), self._level(day)
        years = max(int(np.busday_count(before, day)), 1) * TRADING_DAY
        return old * math.sqrt(years), max(old / new, new / old) < splits.SAME_VOLATILITY

    def _strikes(self, before: Day, day: Day) -> splits.Strikes:
        return []

    def _previous(self, day: Day) -> Day | None:
        return self.dates[at - 1] if (at := bisect.bisect_left(self.dates, day)) else None

    def _require(self, day: Day) -> None:
        if day not in self.dates:
            span = f"its days run from {self.dates[0]} to {self.dates[-1]}"
            raise InputError(f"{self.path}: has no quotes of {day}; {span}")
