"""Where the hedge may be sold, as boxes with the spacing that the search needs.

That is at a hit, in [0, T] x P. What expires after T is also sold there unhit; those boxes stand at
the first number above T, since a hit at T may have the same spot.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.deal import Option
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.hedging.instruments import Instruments
from superhedge.hedging.state import State
from superhedge.hedging.terms import Dividend
from superhedge.pricing.heston import PARAMETERS

SMALL_VARIANCE = 5e-4  # variance is searched in log(v + SMALL_VARIANCE)
NEAREST, FURTHEST = 1e-6, 100.0  # open ends of the corridor, as multiples of its other end
SCENARIOS = ("hit", "unhit")  # the events that have parameters
ROUGH = 10  # a ratio of variances, over which three nodes cannot follow a square root


def crossing(drops: list[Dividend], expiries: set[float]) -> list[int]:
    """The dividends whose window holds an expiry, so that the date decides which options see it."""
    return [k for k, x in enumerate(drops) if len(_dates(x, expiries)) > 1]


def _dates(drop: Dividend, expiries: set[float]) -> list[float]:
    """The last date of each part of its window, which expiries divide."""
    earliest = drop.t if drop.earliest is None else drop.earliest
    return [*sorted(x for x in expiries if earliest <= x < drop.t), drop.t]


def hit_domain(
    option: Option,
    instruments: Instruments,
    gap: float,
    state: State,
    sets: list[Array],
    drops: list[Dividend],
    moving: list[int],
    unhit: bool = False,
    observations: Array | None = None,
) -> Domain:
    """The `moving` dividends each get a coordinate, with a value for each part of their window."""
    expiries, boxes = {*instruments.maturity.tolist(), option.maturity}, []
    parts = [itertools.pairwise([drops[k].earliest, *_dates(drops[k], expiries)]) for k in moving]
    for windows in itertools.product(*parts):
        dated, dates, until = list(drops), [], math.inf
        for k, (earliest, t) in zip(moving, windows, strict=True):
            dated[k] = drops[k].model_copy(update={"earliest": earliest, "t": t})
            dates.append(Axis(dated[k].t, dated[k].t))
            # Once it is paid, its date no longer matters.
            until = min(until, dated[k].t if t != drops[k].t else math.inf)
        found = _boxes(option, instruments, gap, state, sets, dated, observations)
        boxes += [[*box, *dates] for box in found if box[0].low <= until]
        if unhit:
            boxes += [[*box, *dates] for box in _unhit_boxes(option, instruments, state, sets)]
    names = [f"ex_date_{k + 1}".removesuffix("_1") for k in range(len(moving))]
    return Domain([*state.coordinates, *names], boxes)


def _boxes(
    option: Option,
    instruments: Instruments,
    gap: float,
    state: State,
    sets: list[Array],
    drops: list[Dividend],
    observations: Array | None,
) -> list[list[Axis]]:
    """A box for each time and place of a hit, and each box of parameters in `sets`."""
    boxes, (levels, outward) = [], np.array(option.barriers).T
    gaps = levels * (1 + outward * gap)
    drops = [x for x in drops if x.t <= option.maturity]
    places = [*_places(option, instruments.maturity, gap, drops)]
    places += _after_drops(option, gap, drops, observations)
    for (start, end, spots), (low, high) in itertools.product(places, sets):
        live = instruments.strike[instruments.is_option & (instruments.maturity >= end)]
        strikes = np.unique(np.append(live, option.strikes))
        least, most = (low[0], max(high[0], high[2])) if state.has_variance else (0, 0.25)
        deviation = math.sqrt(max(most, 1e-4) * (end - start))
        boxes.append(
            [
                _time_axis(start, end, np.append(strikes, gaps), levels, deviation),
                _spot_axis(spots, strikes, math.sqrt(max(least, 2e-3) * (end - start))),
                *_parameter_axes(state, low, high),
            ]
        )
    return boxes


def _unhit_boxes(
    option: Option, instruments: Instruments, state: State, sets: list[Array]
) -> Iterator[list[Axis]]:
    """The corridor at T: a fine box around the strikes, and a coarse one toward an open end."""
    after, (low, high) = math.nextafter(option.maturity, math.inf), option.corridor
    years = instruments.maturity - option.maturity
    strikes = np.unique([*instruments.strike[instruments.is_option & (years >= 0)], *option.levels])
    strikes, years = strikes[strikes > 0], np.append(years[years > 0], 1.0 * (years <= 0).all())
    low, high = (NEAREST * high if low < 0 else low), min(high, FURTHEST * strikes.max())
    for least, most in sets:
        variances = (least[0], max(most[0], most[2])) if state.has_variance else (0, 0.25)
        reach = math.exp(min(3 * math.sqrt(max(variances[1], 1e-4) * years.max()), 2))
        ends = np.unique(np.clip([low, strikes[0] / reach, strikes[-1] * reach, high], low, high))
        narrow = math.sqrt(max(variances[0], 2e-3) * max(years[years > 0].min(), 1e-4))
        for start, end in itertools.pairwise(ends.tolist()):
            inside = tuple(strikes[(strikes > start) & (strikes < end)].tolist())
            stretch = math.log(end / start) * (start > low or option.corridor[0] > 0)
            fine = start <= strikes[-1] and end >= strikes[0]
            points = int(np.clip(math.log(end / start) / narrow, 12, 60)) if fine else 12
            yield [
                Axis(after, after, dense=True, root=True),
                Axis(start, end, points, dense=True, stretch=stretch, marks=inside),
                *_parameter_axes(state, least, most),
            ]


def _places(
    option: Option, maturities: Array, gap: float, drops: list[Dividend]
) -> Iterator[tuple[float, float, list[float]]]:
    """Intervals of time, each with the spots at which one barrier may be hit.

    Prices jump just after an expiry and at an ex-date, so each of those ends an interval.
    """
    expiries, dates = {*maturities.tolist(), option.maturity}, {x.t for x in drops}
    start = 0.0
    marks = expiries | dates | {x.earliest for x in drops if x.earliest}
    for mark in sorted(x for x in marks if x <= option.maturity):
        end = math.nextafter(mark, 0) if mark in dates else mark
        # A dividend that may be paid already is priced as one to come, on a spot that much higher.
        kept = math.prod(
            1 - x.share for x in drops if x.earliest is not None and x.earliest < end < x.t
        )
        for level, outward in option.barriers:
            low, high = sorted([level, level * (1 + outward * gap)])
            yield start, max(start, end), [low, high / kept]
            if mark in dates and mark in expiries:  # That instant is in neither interval.
                yield mark, mark, [low, high]
        start = math.nextafter(mark, math.inf) if mark in expiries else mark


def _after_drops(
    option: Option, gap: float, drops: list[Dividend], observations: Array | None
) -> Iterator[tuple[float, float, list[float]]]:
    """Dividends can carry spot through a down barrier, and the next observation sees them all."""
    kept = dict[float, float]()
    for drop in drops:
        seen = drop.t if observations is None else float(observations[observations >= drop.t][0])
        for t in {drop.t, seen}:
            kept[t] = kept.get(t, 1.0) * (1 - drop.share)
    for (t, share), (level, outward) in itertools.product(sorted(kept.items()), option.barriers):
        if outward < 0:
            yield t, t, [level * min(share, 1 - gap), level]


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


def place_of_scenario(option: Option, names: Sequence[str], point: Array) -> dict[str, Any]:
    event = "hit" if point[0] <= option.maturity else "unhit"
    return {"event": event, **dict(zip(names, point.tolist(), strict=True))}


def place_at_maturity(option: Option, spot: float) -> dict[str, Any]:
    """An infinite spot stands for the payoff's slope there."""
    if math.isinf(spot):
        return {"event": "slope", "t": option.maturity, "spot": None}
    return {"event": "maturity", "t": option.maturity, "spot": float(spot)}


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
