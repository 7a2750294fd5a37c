"""The scenarios of a deal's events, as boxes with the spacing that the search needs.

A scenario is a time, a spot and parameters. It ends with any ex-dates that are not known, and, if
instruments outlive the deal, with whether the deal is unhit.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.deal import Option
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.hedging.events import Event, Place
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.state import State
from superhedge.hedging.terms import Dividend
from superhedge.pricing.heston import PARAMETERS

SMALL_VARIANCE = 5e-4  # variance is searched in log(v + SMALL_VARIANCE)
NEAREST, FURTHEST = 1e-6, 100.0  # open ends of the corridor, as multiples of its other end
SCENARIOS = ("hit", "unhit")  # the events that have parameters
UNHIT = "unhit"  # the coordinate that is 1 at that event, and 0 at a hit
ROUGH = 10  # a ratio of variances, over which three nodes cannot follow a square root


def crossing(drops: list[Dividend], expiries: set[float]) -> list[int]:
    """The dividends whose window holds an expiry, so that the date decides which options see it."""
    return [k for k, x in enumerate(drops) if len(_dates(x, expiries)) > 1]


def _dates(drop: Dividend, expiries: set[float]) -> list[float]:
    """The last date of each part of its window, which expiries divide."""
    earliest = drop.t if drop.earliest is None else drop.earliest
    return [*sorted(x for x in expiries if earliest <= x < drop.t), drop.t]


def domain_of(
    events: Callable[[list[Dividend]], list[Event]],
    option: Option,
    instruments: Instruments,
    gap: float,
    state: State,
    sets: list[Array],
    drops: list[Dividend],
    moving: list[int],
    outlives: bool,
) -> Domain:
    """`events` takes dividends. The `moving` ones have a value for each part of their window."""
    spacing = _Spacing(option, instruments, gap, state, sets)
    expiries, boxes = {*instruments.maturity.tolist(), option.maturity}, []
    parts = [itertools.pairwise([drops[k].earliest, *_dates(drops[k], expiries)]) for k in moving]
    for windows in itertools.product(*parts):
        dated, dates, until = list(drops), [], math.inf
        for k, (earliest, t) in zip(moving, windows, strict=True):
            dated[k] = drops[k].model_copy(update={"earliest": earliest, "t": t})
            dates.append(Axis(dated[k].t, dated[k].t))
            # Once it is paid, its date no longer matters.
            until = min(until, dated[k].t if t != drops[k].t else math.inf)
        for event in events(dated):
            unhit = float(not event.is_hit)
            last = [*dates, Axis(unhit, unhit)] if outlives else dates
            if event.is_hit:
                boxes += [[*box, *last] for box in spacing.boxes(event) if box[0].low <= until]
            elif outlives:  # Otherwise the finite rows stand for it.
                boxes += [[*box, *last] for box in spacing.boxes(event)]
    names = [*state.coordinates, *ex_date_names(len(moving))]
    if not boxes:
        ex_dates = [drops[k].t for k in moving]
        return point_domain(names, [0.0, option.levels[0], *state.vector(), *ex_dates])
    return Domain([*names, UNHIT] if outlives else names, boxes)


def ex_date_names(count: int) -> list[str]:
    return [f"ex_date_{k + 1}".removesuffix("_1") for k in range(count)]


def point_domain(names: Sequence[str], point: Sequence[float]) -> Domain:
    """Where nothing is ever sold, the models are still built at some scenario."""
    return Domain(names, [[Axis(x, x, dense=j < 3, root=j == 0) for j, x in enumerate(point)]])


@dataclass(frozen=True)
class _Spacing:
    """Boxes for each place of an event, and each box of parameters in `sets`."""

    option: Option
    instruments: Instruments
    gap: float
    state: State
    sets: list[Array]

    def boxes(self, event: Event) -> Iterator[list[Axis]]:
        build = self._near_a_barrier if event.name == "hit" else self._anywhere
        for place, (least, most) in itertools.product(event.places, self.sets):
            variances = (least[0], max(most[0], most[2])) if self.state.has_variance else (0, 0.25)
            for t, spot in build(place, *variances):
                yield [t, spot, *_parameter_axes(self.state, least, most)]

    def _near_a_barrier(self, place: Place, least: float, most: float) -> Iterator[list[Axis]]:
        held, (start, end, *spots) = self.instruments, place
        barriers = [(level, x.outward) for x in self.option.barriers for level in x.levels]
        levels, outward = np.array(barriers).T
        gaps = levels * (1 + outward * self.gap)
        live = held.strike[held.is_option & (held.maturity >= end)]
        strikes = np.unique(np.append(live, self.option.strikes))
        deviation = math.sqrt(max(most, 1e-4) * (end - start))
        yield [
            _time_axis(start, end, np.append(strikes, gaps), levels, deviation),
            _spot_axis(spots, strikes, math.sqrt(max(least, 2e-3) * (end - start))),
        ]

    def _anywhere(self, place: Place, least: float, most: float) -> Iterator[list[Axis]]:
        """At one time: a fine box around the strikes, and a coarse one toward an open end."""
        held, t = self.instruments, place.start
        years = held.maturity - t
        strikes = np.unique([*held.strike[held.is_option & (years >= 0)], *self.option.levels])
        strikes = strikes[strikes > 0]
        years = years[years > 0] if (years > 0).any() else np.ones(1)
        high = min(place.high, FURTHEST * strikes.max())
        low = (
            place.low
            if place.low > 0
            else NEAREST * (place.high if high == place.high else strikes.max())
        )
        reach = math.exp(min(3 * math.sqrt(max(most, 1e-4) * years.max()), 2))
        ends = np.unique(np.clip([low, strikes[0] / reach, strikes[-1] * reach, high], low, high))
        narrow = math.sqrt(max(least, 2e-3) * max(years.min(), 1e-4))
        for start, end in itertools.pairwise(ends.tolist()):
            inside = tuple(strikes[(strikes > start) & (strikes < end)].tolist())
            stretch = math.log(end / start) if start > low or place.low > 0 else 0.0
            fine = start <= strikes[-1] and end >= strikes[0]
            points = int(np.clip(math.log(end / start) / narrow, 12, 60)) if fine else 12
            yield [
                Axis(t, t, dense=True, root=True),
                Axis(start, end, points, dense=True, stretch=stretch, marks=inside),
            ]


def audit_domain(domain: Domain) -> Domain:
    """The same boxes with the cells that `verify` uses: one spacing, whatever the instruments."""
    boxes = []
    for t, spot, v, *others in domain.boxes:
        stretch = math.log((v.high + 1e-4) / (v.low + 1e-4)) if v.low >= 0 else 0.0
        cells = max(3 + math.ceil(stretch), v.points * (domain.names[2] != "v"))
        boxes.append(
            [
                Axis(t.low, t.high, 22, dense=True, stretch=6.0, root=True),
                replace(spot, points=2 if t.stretch else 2 * spot.points),
                Axis(v.low, v.high, cells, dense=True, stretch=stretch),
                *(
                    Axis(axis.low, axis.high, axis.points, stretch=axis.stretch / 2)
                    for axis in others
                ),
            ]
        )
    return Domain(domain.names, boxes)


def bound_domain(domain: Domain, knots: Array, state: State) -> Domain:
    """The same boxes with the first patches of a certificate. Prices have kinks at the `knots`."""
    boxes = []
    for t, spot, v, *others in domain.boxes:
        marks = tuple(knots[(knots > t.low) & (knots < t.high)].tolist())
        slow = [replace(x, stretch=x.stretch * (x.stretch > 1.5)) for x in others]
        if state.has_variance:
            kappa, theta = others[:2]
            slow[1] = replace(slow[1], inner=True)
            # Near zero variance, prices are as rough in these two as they are in v.
            reach = theta.high * min(t.high, 1 / max(kappa.high, 1e-9))
            for j, axis, size in ((0, kappa, reach), (1, theta, 1.0)):
                if v.low + size * axis.low < (v.low + size * axis.high) / ROUGH:
                    slow[j] = replace(slow[j], dense=True, points=2, stretch=5.0)
        fast = [replace(x, points=x.points // 2 or 1, inner=True) for x in (spot, v)]
        boxes.append([replace(t, points=t.points // 3, marks=marks), *fast, *slow])
    return Domain(domain.names, boxes)


def place_of_scenario(names: Sequence[str], point: Array) -> dict[str, Any]:
    """As a row of a table of results."""
    place = dict(zip(names, point.tolist(), strict=True))
    return {"event": "unhit" if place.pop(UNHIT, 0) else "hit", **place}


def points_of(table: Any, names: Sequence[str]) -> Array:
    """The scenarios in such a table. A coordinate that it lacks is infinite."""
    events = np.asarray(table["event"])
    known = {name: table[name] for name in names if name in table}
    known[UNHIT] = events == "unhit"
    columns = [known.get(name, np.full(len(events), np.inf)) for name in names]
    return np.array(columns, float).T[np.isin(events, SCENARIOS)]


def place_at_maturity(maturity: float, spot: float) -> dict[str, Any]:
    """An infinite spot stands for the payoff's slope there."""
    if math.isinf(spot):
        return {"event": "slope", "t": maturity, "spot": None}
    return {"event": "maturity", "t": maturity, "spot": float(spot)}


def _time_axis(start: float, end: float, levels: Array, barriers: Array, deviation: float) -> Axis:
    """Near expiry, a strike starts to matter once the deviation reaches its distance."""
    distances = abs(np.log(levels[levels > 0, None] / barriers))
    nearest = distances[distances > 1e-9].min(initial=1.0)
    stretch = float(np.clip(math.asinh(2 * deviation / nearest), 2.5, 7))
    return Axis(start, end, math.ceil(9 * stretch), dense=True, stretch=stretch, root=True)


def _spot_axis(spots: list[float], strikes: Array, deviation: float) -> Axis:
    low, high = spots
    inside = strikes[(strikes > low) & (strikes < high)]
    points = int(np.clip(2 + 3 * math.log(high / low) / max(deviation, 1e-6), 3, 9))
    return Axis(low, high, points, dense=True, marks=tuple(inside.tolist()))


def _parameter_axes(state: State, low: Array, high: Array) -> list[Axis]:
    """Of a parameter that we do not know, three levels are taken while that is affordable."""
    if state.has_variance:
        known = zip(PARAMETERS[1:], low[1:], high[1:], strict=False)
        axes = [_variance_axis(low[0], high[0]), *(_slow_axis(*axis) for axis in known)]
    else:
        stretch = math.log(min(high[0] / max(low[0], 1e-300), 50)) if high[0] > low[0] >= 0 else 0
        axes = [Axis(low[0], high[0], 12, dense=True, stretch=stretch)]
    levels = 3 if (high > low)[len(axes) :].sum() <= 4 else 2
    for name, least, most in list(zip(state.values, low, high, strict=True))[len(axes) :]:
        narrow = state.model and most - least <= (1 if name == "intensity" else 0.15)
        axes.append(Axis(least, most, 2 if narrow else levels))
    return axes


def _variance_axis(low: float, high: float) -> Axis:
    stretch = math.log((high + SMALL_VARIANCE) / (low + SMALL_VARIANCE))
    return Axis(low, high, max(3, 1 + math.ceil(stretch / 0.4)), dense=True, stretch=stretch)


def _slow_axis(name: str, low: float, high: float) -> Axis:
    """Over a narrow range the slack is nearly linear. A wide one gets a level in the middle."""
    if name == "rho":
        return Axis(low, high, 3 if high - low > 0.4 else 2)
    floor = {"kappa": 0.5, "theta": 0.005, "sigma": 0.1}[name]
    ratio = (high + floor) / (low + floor)
    return Axis(
        low, high, 3 if ratio > (2 if name == "sigma" else 6) else 2, stretch=math.log(ratio)
    )
