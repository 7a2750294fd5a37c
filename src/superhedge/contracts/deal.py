"""The contract: where it can be hit, what is owed there and at maturity, and what may hedge it.

Nothing else asks whether a barrier is up or down, or knocks in or out.
"""

import datetime
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from superhedge.arrays import Array
from superhedge.contracts.claims import Barrier, Claim, corridor_of, step_times_of
from superhedge.contracts.levels import (
    LONGEST,
    Levels,
    checked_levels,
    checked_points,
    checked_steps,
)
from superhedge.contracts.piecewise import Piecewise
from superhedge.sections import Amount, Section

MOST_OBSERVATIONS = 10_000
CLOSES = 252  # in a year, where no date gives the calendar
HALF_A_DAY = 0.5 / 365
ROUNDING = 1e-9  # years; an observation this near to a window lies in it
PLAIN = ("call", "put", "payoff")


class Schedule(NamedTuple):
    """A deal that was sold on `start` with this number of equally spaced observations."""

    start: datetime.date
    observations: int


def equally_spaced(count: int, maturity: float, today: datetime.date | None) -> Array:
    """On a calendar each is at its day's close, or the next weekday's, unless a day has several."""
    times = np.linspace(0, maturity, count + 1)[1:]
    if today is None or count > round(365 * maturity):
        return times
    days = np.round(365 * times[:-1])
    weekday = (today.weekday() + days) % 7
    days += np.where(weekday < 5, 0, 7 - weekday)
    return np.append(np.unique(days[days < round(365 * maturity)]) / 365, maturity)


def still_to_come(times: Array, days: int) -> list[float]:
    """Of these observations, as seen that many days later."""
    left = (365 * times).round(6) - days
    return [x / 365 for x in left.tolist() if x > 0]


class Option(Section):
    """K is `strike`, D `barrier` and T `maturity`, in years.

    A double has two barriers, and a plain call, put or payoff has none.
    """

    type: str
    strike: Amount | None = None
    barrier: Any = None
    maturity: float = Field(gt=0)
    rebate: float = Field(0.0, ge=0, le=1e12)
    payout: Amount | None = None
    paid: Literal["hit", "maturity"] | None = None
    monitoring: Any = "continuous"
    rebate_paid: Literal["hit", "maturity"] | None = None
    window: Any = None
    payoff: Any = None

    @field_validator("type")
    @classmethod
    def _known_type(cls, text: str) -> str:
        words = " ".join(
            x for x in re.findall(r"[^\s_-]+", text.lower()) if x not in ("and", "knock")
        )
        if found := re.fullmatch(r"(up|down|double) (in|out) (call|put|payoff)", words):
            return ("{}-{} {}" if found[1] == "double" else "{}-and-{} {}").format(*found.groups())
        if found := re.fullmatch(r"(up|down|double) (one|no) ?touch", words):
            return "{} {}-touch".format(*found.groups())
        if words in PLAIN:
            return words
        raise ValueError(
            f'{text!r} is no barrier type; write it like "up-and-out call", "double-in put" or '
            '"down one-touch", with up, down or double; in or out; call, put or payoff; one or '
            'no. Without a barrier, it is "call", "put" or "payoff"'
        )

    @field_validator("barrier")
    @classmethod
    def _levels(cls, given: Any, info: ValidationInfo) -> Levels | dict[str, Levels]:
        check = checked_steps if isinstance(given, dict) else checked_levels
        return check(given, info.data.get("type"))

    @field_validator("payoff")
    @classmethod
    def _points(cls, given: Any) -> list[list[float]] | None:
        return None if given is None else checked_points(given)

    @field_validator("monitoring")
    @classmethod
    def _known_monitoring(cls, given: Any) -> str | int | list[float]:
        if isinstance(given, list) and all(type(x) in (int, float) for x in given):
            times = sorted({float(x) for x in given})
            if not (0 < len(times) <= MOST_OBSERVATIONS and all(0 < x <= LONGEST for x in times)):
                raise ValueError(f"must list 1 to {MOST_OBSERVATIONS:,} times that are yet to come")
            return times
        if type(given) is int and 1 <= given <= MOST_OBSERVATIONS:
            return given
        if isinstance(given, str) and given.lower() in ("continuous", "close", "maturity"):
            return given.lower()
        raise ValueError(
            'must be "continuous", "close" (each weekday), "maturity", a list of dates, or a '
            f"whole number of equally spaced times from 1 to {MOST_OBSERVATIONS:,}, without "
            f"quotes; not {given!r:.60}"
        )

    @field_validator("window")
    @classmethod
    def _within_its_life(cls, given: Any, info: ValidationInfo) -> list[float] | None:
        if given is None:
            return None
        is_pair = isinstance(given, list) and len(given) == 2
        if not (is_pair and all(type(x) in (int, float) and 0 <= x <= LONGEST for x in given)):
            raise ValueError(f"must be [from, to], in years from today or dates, not {given!r:.60}")
        opens, closes = given
        if opens >= closes:
            raise ValueError(f"must open before it closes, not at {opens:g} and {closes:g} years")
        maturity = info.data.get("maturity", math.inf)
        if closes > maturity:
            raise ValueError(f"closes at {closes:.10g} years, after the maturity {maturity:.10g}")
        return [float(opens), float(closes)]

    @model_validator(mode="after")
    def _own_terms(self) -> Self:
        needed = "payout" if self.is_touch else "strike"
        if self.type.endswith("payoff"):
            needed = "payoff"
        elif self.payoff:
            raise ValueError(f'a {self.type} has no `payoff`; end the type in "payoff" instead')
        if getattr(self, needed) is None:
            raise ValueError(f"`{needed}` is missing")
        if self.barrier is None and not self.is_plain:
            raise ValueError("`barrier` is missing")
        foreign = ["strike", "rebate", "rebate_paid"] if self.is_touch else ["payout", "paid"]
        if self.payoff:
            foreign.append("strike")
        if self.is_plain:
            foreign += ["barrier", "rebate", "rebate_paid", "window"]
        if self.is_plain and self.monitoring != "continuous":
            raise ValueError(f"a {self.type} has no `monitoring`; remove it")
        if self.is_touch and not self.knocks_in and self.paid == "hit":
            raise ValueError("a no-touch pays at maturity; remove `paid`")
        for name in (x for x in foreign if getattr(self, x)):
            raise ValueError(f"a {self.type} has no `{name}`; remove it")
        if self.knocks_in and self.rebate_paid == "hit":
            raise ValueError("a knock-in pays its rebate at maturity; remove `rebate_paid`")
        return self

    @model_validator(mode="after")
    def _observed_in_its_life(self) -> Self:
        if not isinstance(times := self.monitoring, list):
            return self
        is_late = times[-1] - self.maturity > HALF_A_DAY or max([0, *times[:-1]]) >= self.maturity
        is_early = self.maturity - times[-1] > HALF_A_DAY
        if is_late or (is_early and not self.window):
            when = "at or before" if self.window else "at"
            raise ValueError(f"the last observation under `monitoring` must be {when} the maturity")
        return self

    @model_validator(mode="after")
    def _steps_span_its_life(self) -> Self:
        last = self._steps[-1][0]
        if not self.live[1] - HALF_A_DAY <= last <= self.maturity + HALF_A_DAY:
            raise ValueError(
                f"the last level under `barrier` holds up to {last:.6g} years. Each level holds up "
                f"to its date, so the last date must be the maturity, {self.maturity:.6g} years"
            )
        return self

    @field_validator("maturity")
    @classmethod
    def _in_years(cls, years: float) -> float:
        if years > LONGEST:
            raise ValueError(f"{years:g} years is over the limit of {LONGEST}; is it in days?")
        return years

    @property
    def direction(self) -> int:
        """1 for a barrier above spot, -1 for one below, and 0 for both."""
        return self.type.startswith("up") - self.type.startswith("down")

    @property
    def is_plain(self) -> bool:
        return self.type in PLAIN

    @property
    def is_european(self) -> bool:
        """Whether it has a barrier for which only the final spot counts."""
        if not isinstance(self.monitoring, list):
            return self.monitoring in ("maturity", 1) and self.live[1] == self.maturity
        times = self.observations(None)
        return times is not None and times.tolist() == [self.maturity]

    @property
    def can_be_hit(self) -> bool:
        """Whether a hedge is ever sold at a barrier. If not, `if_unhit` is all that is owed."""
        return not (self.is_plain or self.is_european)

    @property
    def is_touch(self) -> bool:
        return self.type.endswith("touch")

    @property
    def knocks_in(self) -> bool:
        return "-in " in self.type or "one-" in self.type

    @property
    def is_call(self) -> bool:
        return self.type.endswith("call")

    @property
    def _steps(self) -> list[tuple[float, Levels]]:
        """The barrier's levels, each after the time up to which it holds."""
        if isinstance(self.barrier, dict):
            return [(float(t), levels) for t, levels in self.barrier.items()]
        return [(self.maturity, self.barrier)]

    @property
    def barriers(self) -> list[Barrier]:
        if self.is_plain:
            return []
        times = [t for t, _ in self._steps]
        table = [x if isinstance(x, list) else [x] for _, x in self._steps]
        sides = [self.direction] if self.direction else [-1, 1]
        found = []
        for outward, levels in zip(sides, zip(*table, strict=True), strict=True):
            changes = zip(times, itertools.pairwise(levels), strict=False)
            steps = tuple((t, new) for t, (old, new) in changes if new != old and t < self.live[1])
            found.append(Barrier(levels[0], outward, steps))
        return found

    @property
    def final_barriers(self) -> list[Barrier]:
        """As they stand at maturity."""
        return [barrier.at(self.maturity) for barrier in self.barriers]

    @property
    def corridor(self) -> tuple[float, float]:
        """The spots between which it is unhit today; an open end is infinite."""
        return self.corridor_at(0.0)

    @property
    def step_times(self) -> list[float]:
        """The times after which `corridor_at` changes."""
        return step_times_of(self.barriers)

    def corridor_at(self, t: float) -> tuple[float, float]:
        """The spots between which it stays unhit at that time, if it is watched then."""
        return corridor_of(self.barriers, t)

    def barrier_after(self, days: int) -> Any:
        """Its `barrier`, as seen at the close that many days later."""
        if not isinstance(self.barrier, dict):
            return self.barrier
        left = [((round(365 * t, 6) - days) / 365, levels) for t, levels in self._steps]
        steps = [(t, levels) for t, levels in left[:-1] if t >= 0]
        return {repr(t): levels for t, levels in (*steps, left[-1])}

    @property
    def live(self) -> tuple[float, float]:
        """The first and the last time at which a hit can count."""
        opens, closes = self.window or (0.0, self.maturity)
        return opens, closes

    @property
    def is_partial(self) -> bool:
        """Whether a window leaves out some of its life."""
        return self.live != (0.0, self.maturity)

    @property
    def is_watched_at_maturity(self) -> bool:
        """If not, it can end unhit at any spot."""
        times = self.observations(None)
        return self.live[1] == self.maturity if times is None else self.maturity in times

    @property
    def final_corridor(self) -> tuple[float, float]:
        """The final spots at which `if_unhit` can be owed."""
        if self.can_be_hit and self.is_watched_at_maturity:
            return self.corridor_at(self.maturity)
        return -math.inf, math.inf

    def opening(self, today: datetime.date | None) -> float:
        """When a hit first counts, if spot has been free until then. Otherwise zero."""
        if not self.can_be_hit:
            return 0.0
        times = self.observations(today)
        if self.live[0] == 0 or times is None or not len(times):
            return self.live[0]
        return float(times[0])

    @property
    def if_hit(self) -> Claim:
        if self.knocks_in:
            return self._underlying
        if self.rebate_paid == "maturity":
            return Claim(bond=self.rebate)
        return Claim(cash=self.rebate)

    @property
    def if_unhit(self) -> Claim:
        """What is due at maturity: b2(s). Past a European barrier, that is what a hit pays."""
        due = Claim(bond=self.rebate) if self.knocks_in else self._underlying
        if not self.is_european:
            return due
        gain = Claim.total([(1.0, self.if_hit), (-1.0, due)])
        whole = Piecewise.total([(1.0, gain.curve), (gain.bond + gain.cash, Piecewise(1.0))])
        past = [whole.beyond(x.level, x.outward) for x in self.final_barriers]
        return replace(due, curve=Piecewise.total((1.0, x) for x in (due.curve, *past)))

    @property
    def _underlying(self) -> Claim:
        """What is knocked in or out."""
        if self.payoff:
            return Claim(curve=Piecewise.through(self.payoff))
        if self.strike:
            return Claim(1.0, self.strike, self.is_call)
        at_once, payout = self.knocks_in and self.paid != "maturity", self.payout or 0.0
        return Claim(cash=payout) if at_once else Claim(bond=payout)

    @property
    def vanillas(self) -> list[Claim]:
        """Its call or put, if it has one."""
        return [self._underlying] if self.strike else []

    @property
    def strikes(self) -> list[float]:
        """The spots at which what it owes has a kink or a jump."""
        kinks = {*self.if_hit.kinks, *self.if_unhit.kinks}
        # A jump just past a barrier counts as one at it.
        return sorted(kinks - {math.nextafter(x.level, math.inf) for x in self.final_barriers})

    @property
    def levels(self) -> list[float]:
        """The spots that matter to it. There is at least one, even if it pays a straight line."""
        found = [*self.strikes, *(level for x in self.barriers for level in x.levels)]
        return found or [self.strike or self.payoff[-1][0]]

    @property
    def useful_types(self) -> list[str]:
        """Of the options that a hedge may need."""
        if self.payoff:
            return ["call", "put"]
        return sorted({x.type for x in self.barriers} | {x.type for x in self.vanillas})

    def observations(self, today: datetime.date | None) -> Array | None:
        """The times after today at which a hit counts. None if it does whenever it is `live`.

        Without a window, the last is at T.
        """
        if self.monitoring == "continuous":
            return None
        times = self._schedule(today)
        opens, closes = self.live
        inside = (opens - ROUNDING <= times) & (times <= closes + ROUNDING)
        return times[inside].clip(opens, closes)

    def _schedule(self, today: datetime.date | None) -> Array:
        """The observations, in the window or not."""
        if isinstance(self.monitoring, list):
            if self.live[1] < self.maturity or self.maturity - self.monitoring[-1] > HALF_A_DAY:
                return np.array(self.monitoring)
            return np.append(self.monitoring[:-1], self.maturity)
        if self.monitoring == "close" and today is not None:
            days = np.arange(1, round(365 * self.maturity))
            return np.append(days[(today.weekday() + days) % 7 < 5] / 365, self.maturity)
        counts = {"close": round(CLOSES * self.maturity), "maturity": 1}
        count = counts.get(self.monitoring, self.monitoring)
        return equally_spaced(max(count, 1), self.maturity, today)

    @property
    def watched(self) -> str:
        """The observations, in words. Empty if a hit counts whenever it is `live`."""
        if self.is_european:
            return "only at maturity"
        if isinstance(self.monitoring, list):
            count = len(self.monitoring)
            return f"at {count} given times" if count > 1 else "at one given time"
        words = {"continuous": "", "close": "at each close"}
        return words.get(self.monitoring, f"at {self.monitoring} equally spaced times")

    def is_hit(self, spot: Any, t: float = 0.0) -> Any:
        low, high = self.corridor_at(t)
        return (spot <= low) | (spot >= high)

    def expire_worthless(self, types: Any, strikes: Any, expiries: Any = None) -> Any:
        """Definition 2.1: only options that pay nothing while it is unhit may expire before it.

        Without their `expiries`, they must be past every level.
        """
        found = np.zeros_like(strikes, bool)
        for x in self.barriers if self.can_be_hit else ():
            furthest = max(x.levels) if x.outward > 0 else min(x.levels)
            level = furthest if expiries is None else x.level_at(expiries)
            found = found | (types == x.type) & (x.outward * (strikes - level) >= 0)
        return found

    @property
    def early_options(self) -> str:
        """Those options, in words."""
        sides = {"call": "above", "put": "below"}
        return " or ".join(
            f"a {x.type} struck at or {sides[x.type]} the barrier "
            + ("that holds at its expiry" if x.steps else f"{x.level:.10g}")
            for x in self.barriers
        )

    @property
    def _amounts(self) -> str:
        """What it pays, in words."""
        if self.payoff:
            shown = [f"{amount:.10g} at {spot:.10g}" for spot, amount in self.payoff]
            return f"pays {' / '.join(shown)}" if len(shown) <= 5 else f"{len(shown)} points"
        words = f"payout {self.payout:.10g}" if self.payout else f"strike {self.strike:.10g}"
        return f"{words} at maturity" if self.paid == "maturity" else words

    @property
    def _levels_in_words(self) -> str:
        def at(t: float) -> str:
            return " and ".join(f"{x.at(t).level:.10g}" for x in self.barriers)

        steps = self.step_times
        if len(steps) > 3:
            return f"{at(0.0)} in {len(steps)} steps to {at(self.maturity)}"
        return " then ".join([*(f"{at(t)} up to {t:.6g}" for t in steps), at(self.maturity)])

    @property
    def terms(self) -> str:
        """As a heading gives them."""
        if self.is_plain:
            return f"{self._amounts}, maturity {self.maturity:.6g}"
        levels = self._levels_in_words
        rebate = f", rebate {self.rebate:.10g}" if self.rebate else ""
        if self.rebate and self.rebate_paid == "maturity":
            rebate += " at maturity"
        name = "barrier" if self.direction else "barriers"
        levels += f" watched {self.watched}" if self.watched else ""
        if self.is_partial:
            levels += ", live from {:.6g} to {:.6g}".format(*self.live)
        return f"{self._amounts}, {name} {levels}, maturity {self.maturity:.6g}{rebate}"

    def on(self, spot: float, snap: Callable[[float], float], maturity: float) -> Self:
        """This contract, whose amounts are shares of spot, with its levels moved by `snap`."""
        levels = [snap(barrier.level * spot) for barrier in self.barriers]
        terms: dict[str, Any] = {
            "barrier": levels[0] if self.direction else levels,
            "maturity": maturity,
        }
        terms |= {"strike": self.strike and snap(self.strike * spot), "rebate": self.rebate * spot}
        return self.model_copy(update=terms | {"payout": self.payout and self.payout * spot})

    def why_hit(self, spot: float) -> str:
        """Empty if this spot is not past a barrier that is live today."""
        if self.live[0] > 0 or not self.can_be_hit:
            return ""
        fate = "hit unless spot is back by the next observation" if self.watched else "already hit"
        return "".join(
            f"spot {spot:.10g} is at or past the barrier {x.level:.10g}, "
            f"so this {self.type} is {fate}"
            for x in self.barriers
            if x.is_past(spot)
        )

    def why_worthless(self) -> str:
        """Empty if it can pay."""
        if self.is_european and Claim.total([(1.0, self.if_unhit)]) == Claim():
            return f"this {self.type} pays nothing at any final spot; check the barrier and type"
        owed, corridor = self.if_unhit, self.final_corridor
        if self.if_hit != Claim() or owed.bond or owed.curve or owed.most(corridor):
            return ""
        side = "below" if owed.is_call else "above"
        return (
            f"this {self.type} is knocked out before it can pay; the paper's Definition 2.1 "
            f"needs the strike {owed.strike:.10g} {side} the barrier "
            f"{corridor[owed.is_call]:.10g}"
        )
