"""Where the barrier can be hit: [0, T] x P as boxes, with the spacing that the search needs."""

import itertools
import math
from typing import Any

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange.domain import Axis, Domain
from superhedge.hedging.contract import Option
from superhedge.hedging.instruments import Instruments
from superhedge.pricing.heston import COORDINATES

SMALL_VARIANCE = 5e-4  # variance is searched in log(v + SMALL_VARIANCE)


def hit_domain(option: Option, instruments: Instruments, gap: float, sets: list[Array]) -> Domain:
    """A box for each interval between expiries, box of parameters in `sets`, and barrier.

    Prices jump where an option expires, so an interval starts just after the last expiry.
    """
    expiries = np.unique(np.append(instruments.maturity, option.maturity)).tolist()
    starts = [0.0, *(math.nextafter(expiry, math.inf) for expiry in expiries[:-1])]
    boxes = []
    every = itertools.product(zip(starts, expiries, strict=True), sets, option.barriers)
    for (start, end), (low, high), (level, outward) in every:
        spots = sorted([level, level * (1 + outward * gap)])
        live = instruments.strike[instruments.is_option & (instruments.maturity >= end)]
        strikes = np.unique(np.append(live, option.strikes))
        deviation = math.sqrt(max(high[0], high[2], 1e-4) * (end - start))
        boxes.append(
            [
                _time_axis(start, end, np.append(strikes, spots), level, deviation),
                _spot_axis(spots, strikes, math.sqrt(max(low[0], 2e-3) * (end - start))),
                _variance_axis(low[0], high[0]),
                *(
                    _slow_axis(*axis)
                    for axis in zip(COORDINATES[3:], low[1:], high[1:], strict=True)
                ),
            ]
        )
    return Domain(COORDINATES, boxes)


def audit_domain(domain: Domain) -> Domain:
    """The same boxes with the cells that `verify` uses: one spacing, whatever the instruments."""
    boxes = []
    for t, spot, v, *others in domain.boxes:
        stretch = math.log((v.high + 1e-4) / (v.low + 1e-4))
        boxes.append(
            [
                Axis(t.low, t.high, 22, dense=True, stretch=6.0, root=True),
                Axis(spot.low, spot.high, 2, dense=True, marks=spot.marks),
                Axis(v.low, v.high, 3 + math.ceil(stretch), dense=True, stretch=stretch),
                *(
                    Axis(axis.low, axis.high, axis.points, stretch=axis.stretch / 2)
                    for axis in others
                ),
            ]
        )
    return Domain(domain.names, boxes)


def place_of_hit(point: Array) -> dict[str, Any]:
    return {"event": "hit", **dict(zip(COORDINATES, point.tolist(), strict=True))}


def place_at_maturity(option: Option, spot: float) -> dict[str, Any]:
    """An infinite spot stands for the payoff's slope there."""
    if math.isinf(spot):
        return {"event": "slope", "t": option.maturity, "spot": None}
    return {"event": "maturity", "t": option.maturity, "spot": float(spot)}


def _time_axis(start: float, end: float, levels: Array, barrier: float, deviation: float) -> Axis:
    """Near expiry, a strike starts to matter once the deviation reaches its distance."""
    distances = abs(np.log(levels[levels > 0] / barrier))
    nearest = distances[distances > 1e-9].min(initial=1.0)
    stretch = float(np.clip(math.asinh(2 * deviation / nearest), 2.5, 7))
    return Axis(start, end, math.ceil(9 * stretch), dense=True, stretch=stretch, root=True)


def _spot_axis(spots: list[float], strikes: Array, deviation: float) -> Axis:
    low, high = spots
    inside = strikes[(strikes > low) & (strikes < high)]
    points = int(np.clip(2 + 3 * math.log(high / low) / max(deviation, 1e-6), 3, 9))
    return Axis(low, high, points, dense=True, marks=tuple(inside.tolist()))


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
