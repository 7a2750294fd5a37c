"""A proposal made for one barrier: the market as it will be if that barrier is hit.

docs/history.md says what the defaults were tuned on, and how they did.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from superhedge.arrays import Array
from superhedge.contracts.claims import Barrier
from superhedge.market.calibration.heston_fit import Fit
from superhedge.market.calibration.moves import Moves, moves
from superhedge.market.calibration.proposal import Proposal, check_widths, range_of, rounded
from superhedge.pricing.dynamics import Dynamics
from superhedge.pricing.heston import PARAMETERS
from superhedge.pricing.simulation.hits import (
    WIDEST_GAP,
    WITHIN_GAP,
    covering_gap,
    longest_step,
    sample_hits,
    unhit_variance,
)
from superhedge.pricing.simulation.paths import ALWAYS

TAIL = 0.005
DAY, SHORT = 1 / 252, 1 / 6  # years


def tailor(
    fit: Fit,
    barriers: Sequence[Barrier],
    horizon: float,
    *,
    earlier: Sequence[Fit] = (),
    caution: float | None = None,
    widths: Mapping[str, float] | None = None,
    observations: Array | None = None,
    live: tuple[float, float] = ALWAYS,
    unhit: bool = False,
) -> Proposal:
    """`earlier` are fits of other days, made `like` today's. `caution` scales every allowance.

    A hit counts between the times `live`, and only at `observations` if given. With `unhit`,
    options are also sold at the horizon without a hit, so the range of v holds those paths too.
    """
    check_widths(widths := widths or {})
    stated = caution or 1.0
    # A day's move and the spread do not shrink with the deal, as the other risks do.
    caution = caution or round(min(max(math.sqrt(SHORT / horizon), 1.0), 2.0), 2)
    today, (seen, basis) = fit.heston, _expected([*earlier, fit], horizon)
    spot, rate, dividend = (fit.market[name] for name in ("spot", "rate", "dividend"))
    model = Dynamics(spot, **today, rate=rate, dividend=dividend, drops=())
    hits = [sample_hits(model, barrier, horizon, observations, live) for barrier in barriers]
    sales = [np.concatenate([x.variance for x in hits])] if hits else []
    if unhit or not hits:
        sales.append(unhit_variance(model, barriers, horizon, observations, live))
    at_hit = sales[0]
    held = {"v": [today["v"], *(end for sale in sales for end in _likely(sale, caution))]}
    notes = {
        "v": f"holds today's value, and the {TAIL:.1%} to {1 - TAIL:.1%} quantiles of the "
        "variance on paths that hit the barrier"
        + ", and at maturity on those that do not" * unhit
        + (f", stretched {caution:g} times" if caution != 1 else "")
    }
    for name in PARAMETERS:
        reach = caution * seen.reach.get(name, 0.0)
        reach = widths[name] * abs(today[name]) if name in widths else reach
        held[name] = [*held.get(name, []), today[name] - reach, today[name] + reach]
        if name != "v":
            reason = "as stated" if name in widths else basis
            spread = f"+/- {reach:.3g}" if reach else "alone"
            notes[name] = f"holds today's value {spread} ({reason})"
    volatility = math.sqrt(max(at_hit.mean(), (today["v"] + today["theta"]) / 2))
    error = {name: rounded(min(caution * x * volatility, 0.5)) for name, x in seen.errors.items()}
    error |= {"misfit": max(caution, 1.0), "volatility": rounded(volatility)}
    notes["model_error"] = (
        f"errors in implied volatility ({basis}), and for each option the residual and the half "
        "spread of its quote today"
    )
    notes["gap"] = f"is {caution - 1:g} times a day's standard deviation at a hit"
    gap = min(max(caution - 1, 0) * volatility * DAY**0.5, 0.5)
    # The default caution stands for a day's move, which the overshoot already is.
    if observations is not None and (wanted := stated * covering_gap(hits)) > gap:
        gap, days = min(wanted, WIDEST_GAP), 365 * longest_step(observations, live)
        notes["gap"] = (
            f"holds {WITHIN_GAP:.0%} of the hits on paths that are observed {len(observations)} "
            f"times, with a longest step of {days:.3g} calendar days"
            + (f", and is then scaled {stated:g} times" if stated != 1 else "")
            + (f", but is cut from {wanted:.3g}, so it holds fewer" if wanted > gap else "")
        )
    return Proposal(
        {name: range_of(name, x) if np.ptp(x) else x[:2] for name, x in held.items()},
        {"absolute": 0.0, "relative": 0.0, **error},
        notes,
        gap=rounded(gap),
    )


def _likely(variances: Array, caution: float) -> list[float]:
    low, middle, high = np.sqrt(np.quantile(variances, [TAIL, 0.5, 1 - TAIL]))
    return [max(middle + caution * (end - middle), 0) ** 2 for end in (low, high)]


def _usual(today: Mapping[str, float]) -> Moves:
    return Moves(
        reach={
            "kappa": 0.0,  # It moves prices nearly as theta does, so theta's range stands for both.
            "theta": 0.25 * today["theta"],
            "sigma": 0.125 * today["sigma"],
            # A strong skew lasts, and a weak one may change its sign.
            "rho": max(0.025, 0.35 * (1 - abs(today["rho"])) ** 2),
        },
        errors={"own": 0.0075, "level": 0.03, "skew": 0.015, "curvature": 0.01},
    )


def _expected(fits: Sequence[Fit], horizon: float) -> tuple[Moves, str]:
    usual = _usual(fits[-1].heston)
    if len(fits) == 1:
        return usual, "a default"
    seen, span = moves(fits, horizon), (fits[-1].market["date"] - fits[0].market["date"]).days
    basis = f"from {len(fits)} fits over {span} days"
    if span >= 365 * horizon:
        return seen, basis
    return seen.at_least(usual), f"{basis}, too few to go below the defaults"
